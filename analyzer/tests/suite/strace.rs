//! One program under each of strace's option sets.

use crate::*;

#[test]
fn every_option_set_gives_the_same_reads_and_writes() {
    if lacks(&[Need::Program("strace")]) {
        return;
    }
    let desk = Desk::new();
    desk.write("traced.c", include_str!("traced.c"));
    desk.script("cc -w -pthread -o traced traced.c; head -c 4000 /dev/urandom >in.data");
    let expected = [
        "read 0 100",
        "read 100 200",
        "read 300 300",
        "read 600 400",
        "read 3000 1000",
        "write 0 50",
        "write 1000 60",
    ];
    let outputs = ["-f -o log.txt ./traced", "-f ./traced 2>log.txt", "-ff -o log ./traced"];
    for options in
        ["", "-t", "-tt", "-ttt", "-r", "-T", "-y", "-yy", "-ttt -T -yy", "-tt -r -T -y -s0"]
    {
        for output in outputs {
            let dump = desk.script(&format!(r#"rm -f log.*; strace {options} {output}; "$1" dump log.* --op read,write --path '*.data'"#));
            let events = dump.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
            let found: Vec<String> = events
                .map(|event| {
                    format!(
                        "{} {} {}",
                        event["op"].as_str().unwrap(),
                        event["offset"],
                        event["size"]
                    )
                })
                .collect();
            assert_eq!(found, expected, "strace {options} {output}");
        }
    }
}
