mod rules;
mod slow_model;
