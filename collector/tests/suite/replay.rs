//! Replays recordings with the analyzer, which `cargo test` builds next to the collector.

use crate::*;

#[test]
fn a_script_of_two_commands_gains_the_sum_of_their_savings() {
    let analyzer = Path::new(COLLECTOR).with_file_name("analyzer");
    let Some(disk) = disk(&[Need::Program(analyzer.display().to_string().leak())]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom | tee one >other");
    record_script(
        &disk,
        "--layers syscall",
        "dd if=one of=/dev/null bs=4k count=30; dd if=other of=/dev/null bs=4k count=50; true",
    );
    let [slow, fast] = ["10ms", "1ms"].map(|access| {
        let mut compare = Command::new(&analyzer);
        compare.args("compare --format json -p lru -c 1MiB --path */one|*/other --disk".split(' '));
        let results =
            compare.arg(format!("fixed:access={access}")).arg(trace_path(&disk)).json().unwrap();
        ["elapsed_s", "misses", "disk_reads"]
            .map(|field| results["results"][0][field].as_f64().unwrap())
    });
    // There are 30 + 50 misses, plus some directory and inode reads. Each read is 9 ms faster.
    assert!(slow[1] == 80.0 && slow[2] < 90.0, "{slow:?}");
    assert!((slow[0] - fast[0] - 0.009 * slow[2]).abs() < 0.002, "{slow:?} - {fast:?}");
}

#[test]
fn a_server_prediction_reports_io_wait_and_a_warm_recording_has_no_reads() {
    let analyzer = Path::new(COLLECTOR).with_file_name("analyzer");
    let needs = [Need::Program(analyzer.display().to_string().leak()), Need::Program("python3")];
    let Some(disk) = disk(&needs) else { return };
    let server = "import os, socket
listener = socket.socket(socket.AF_UNIX); listener.bind('socket'); listener.listen()
open('ready', 'w')
client, file = listener.accept()[0], os.open('data', os.O_RDONLY)
while page := client.recv(1): client.send(os.pread(file, 1, page[0] << 16))";
    let client = "import socket
server = socket.socket(socket.AF_UNIX); server.connect('socket')
for page in range(1, 21): server.send(bytes([page])); server.recv(1)";
    shell(&disk.mount_point, "head -c 2M /dev/urandom >data").run().unwrap();
    let mut recorder =
        record(&disk, "--").args(["python3", "-c", server]).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the server was ready", || disk.mount_point.join("ready").exists());
    Command::new("python3").args(["-c", client]).current_dir(&disk.mount_point).run().unwrap();
    assert!(recorder.wait().unwrap().success());

    let words = "predict --format json --path */data --initial cold --disk fixed:access=1s";
    let found =
        Command::new(&analyzer).args(words.split(' ')).arg(trace_path(&disk)).json().unwrap();
    assert_eq!((&found["server"], &found["baseline"]["file_reads"]), (&true.into(), &0.into()));
    assert_eq!(found["predicted"]["elapsed_s"], found["observed"]["elapsed_s"]);
    assert_eq!(found["predicted"]["file_reads"], 20);
    assert!(found["predicted"]["io_wait_s"].as_f64().unwrap() >= 20.0);
}
