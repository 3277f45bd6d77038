use forecache_sim::{Block, Fetches, Plugin, Prefetcher, Request, Result};
use std::collections::HashMap;

/// Prefetches the next few reads of a file after it sees the same stride twice in a row.
struct Stride {
    depth: i64,
    /// For each file, the first block of the last read and the stride that led to it.
    last: HashMap<u32, (Block, i64)>,
}

impl Prefetcher for Stride {
    fn requested(&mut self, request: &Request, fetches: &mut Fetches) {
        let Request { first, blocks, write: false, .. } = *request else { return };
        let (previous, earlier_step) = *self.last.get(&first.file()).unwrap_or(&(first, 0));
        let step = first.index() as i64 - previous.index() as i64;
        self.last.insert(first.file(), (first, step));
        if step != 0 && step == earlier_step {
            for start in (1..=self.depth).filter_map(|ahead| first.offset(step * ahead)) {
                fetches.add(start, blocks);
            }
        }
    }
}

fn register() -> Result<()> {
    Plugin::prefetcher("stride", |setup| {
        Ok(Stride { depth: setup.parameter("depth")?, last: HashMap::new() })
    })
    .parameter("depth", "8", "how many reads to fetch ahead")
    .register()
}

fn main() -> Result<std::process::ExitCode> {
    register()?;
    Ok(forecache_analyzer::main())
}

#[test]
fn passes_the_policy_checks() {
    register().unwrap();
    forecache_sim::check_policy("stride");
}
