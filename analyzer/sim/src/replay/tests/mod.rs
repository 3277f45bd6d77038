mod invariants;
mod rules;
mod slow_flusher;
mod slow_model;
mod waits;
mod writes;
