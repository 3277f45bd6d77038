mod cache_reference_model;
mod fast_path;
mod flusher_reference_model;
mod invariants;
mod latency;
mod rules;
mod waits;
mod writes;
