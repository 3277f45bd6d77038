mod invariants;
mod rules;
mod short_cuts;
mod slow_flusher;
mod slow_model;
mod waits;
mod writes;
