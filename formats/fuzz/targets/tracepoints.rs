#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| forecache_fuzz::read("tracepoints", bytes));
