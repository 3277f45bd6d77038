mod fast_path;
mod invariants;
mod latency;
mod rules;
mod slow_flusher;
mod slow_model;
mod waits;
mod writes;
