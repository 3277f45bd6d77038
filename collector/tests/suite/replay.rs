//! A recording, through the analyzer that `cargo test` builds beside the collector.

use crate::*;

#[test]
fn a_script_of_two_commands_gains_the_sum_of_their_savings() {
    let analyzer = Path::new(COLLECTOR).with_file_name("analyzer");
    let Some(disk) = disk(&[Need::Program(analyzer.display().to_string().leak())]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom | tee one >other");
    record_script(
        &disk,
        "",
        "dd if=one of=/dev/null bs=4k count=30; dd if=other of=/dev/null bs=4k count=50; true",
    );
    let [slow, fast] = ["10ms", "1ms"].map(|access| {
        let mut compare = Command::new(&analyzer);
        compare.args("compare --format json -p lru -c 1MiB --path */one|*/other --disk".split(' '));
        let results =
            compare.arg(format!("fixed:access={access}")).arg(trace_of(&disk)).json().unwrap();
        results["results"][0]["elapsed_s"].as_f64().unwrap()
    });
    // 30 and 50 misses, each 9 ms sooner.
    assert!((slow - fast - 0.72).abs() < 0.002, "{slow} - {fast}");
}
