//! Tests of the strace importer, on unusual logs and on one program traced with each output option
//! of the installed strace.

use crate::*;

/// Formats each transfer like `read alpha 0 4096`, with a `?` after a guessed offset.
fn format_transfers(transfers: &[Value]) -> Vec<String> {
    let show = |event: &Value| {
        let op = event["op"].as_str().unwrap();
        let path = event["path"].as_str().unwrap();
        let mark = if event["flags"].as_str().is_some_and(|flags| flags.contains("guessed")) {
            "?"
        } else {
            ""
        };
        format!(
            "{op} {} {}{mark} {}",
            path.rsplit('/').next().unwrap(),
            event["offset"],
            event["size"]
        )
    };
    transfers.iter().map(show).collect()
}

#[test]
fn each_case_gives_its_transfers() {
    let dir = TestDir::with_cases("strace");
    let cases = [
        ("stale-path", "read alpha 0? 4096, read beta 0? 4096, read gamma 0? 4096"),
        ("stderr-digits", "write alpha 8192 4096"),
        ("close-race", "read beta 0 4096"),
        ("tmpfile-link", "write data 0 8192, read alpha 0 8192"),
        ("rmdir-reuse", "write alpha 0 5000"),
        ("pidns", "read alpha 0 4096, read alpha 4096 4096"),
        ("filtered-stderr", "read alpha 0 4096"),
        ("midnight", "read alpha 0 100, read alpha 100 200"),
        ("whole-seconds", "read alpha 0 4096, read alpha 4096 4096"),
        ("x-raw", "write alpha 0 1000, write alpha 1000 50"),
        ("fallocate-append", "write alpha 65536 100"),
        ("verbose-none", "read alpha 0? 700, write beta 0 700"),
        ("arm-pread", "read alpha 819200 64"),
        ("fifo", ""),
        ("after-summary", "read alpha 0 4096, read beta 0 4096"),
        ("deep-stack", "read alpha 0 4096"),
        ("iovec-dump", "write alpha 0 2"),
        ("successful-only", "read alpha 8192 4096"),
        ("arg-names", "read alpha 0 4096"),
        ("secontext-time", "read alpha 0 4096"),
        ("colour", "read alpha 0 4096"),
    ];

    for (name, expected) in cases {
        assert_eq!(
            format_transfers(&dir.transfers(&format!("{name}.log*"))).join(", "),
            expected,
            "{name}"
        );
    }

    let linked = dir.transfers("tmpfile-link.log");
    assert_eq!(linked[0]["file"], linked[1]["file"]);
    for (files, seconds) in [
        ("midnight.log.700 midnight.log.701", 0.5),
        ("whole-seconds.log", 2.0),
        ("secontext-time.log", 1e-4),
    ] {
        assert_eq!(dir.json(&format!("info {files}"))["duration_s"], seconds, "{files}");
    }
}

fn desk_with_program() -> Option<TestDir> {
    let dir = (!lacks(&[Need::Program("strace")])).then(TestDir::new)?;
    dir.write("traced.c", include_str!("traced.c"));
    dir.write("racing.c", include_str!("racing.c"));
    dir.script("for name in traced racing; do cc -w -pthread -o $name $name.c; done; head -c 4000 /dev/urandom >in.data");
    Some(dir)
}

const OUTPUTS: [&str; 3] = ["-f -o log.txt", "-f 2>log.txt", "-ff -o log"];

fn trace(dir: &TestDir, options: &str) -> Vec<String> {
    dir.script(&format!("rm -f log.*; strace {options}"));
    format_transfers(&dir.transfers("log.* --path '*.data'"))
}

#[test]
fn every_output_option_gives_the_same_reads_and_writes() {
    let Some(dir) = desk_with_program() else { return };
    let expected = [
        "read in.data 0 100",
        "read in.data 100 200",
        "read in.data 300 300",
        "read in.data 600 400",
        "read in.data 3000 1000",
        "write out.data 0 50",
        "write out.data 1000 60",
        "write out.data 1060 70",
    ];

    let options = "-q|-t|-tt|-ttt|-r|-T|-y|-yy|-ttt -T -yy|-tt -r -T -y -s0|-a0|-a200|-i|-n|-i -n -tt|-k|-qq|-qqq|-v|-x|-xx -y|-X raw|\
        -X verbose -yy|-Y -ttt|--decode-pids=pidns|-z|-C|-C -U name,calls|-e read=all -e write=all|-e abbrev=none|-e signal=none|\
        -e verbose=none|-e raw=read,write,pwrite64,lseek,dup,close|-e status=successful,failed,unfinished|-s 4096|-A|--tips=full|\
        --timestamps=unix,ns --syscall-times=ns|--timestamps=unix,s --syscall-times=s|--relative-timestamps=s|\
        --relative-timestamps=ns|--timestamps=time,ms|-e trace=%desc,%process|-e trace=%desc,%process --seccomp-bpf";

    for options in options.split('|') {
        // strace does not allow a summary together with `-ff`.
        for output in
            OUTPUTS.iter().filter(|output| !(options.starts_with("-C") && output.contains("-ff")))
        {
            let mut found = trace(&dir, &format!("{options} {output} ./traced"));
            // Coarse timestamps cannot order the files of `-ff`, so the order of transfers that
            // share a file position is arbitrary.
            if output.contains("-ff")
                && ["-t", "unix,s", "time,ms"]
                    .iter()
                    .any(|coarse| options.split([' ', '=']).any(|word| word == *coarse))
            {
                found.sort_by_key(|transfer| expected.iter().position(|known| known == transfer));
            }
            assert_eq!(found, expected, "strace {options} {output}");
        }
    }
}

#[test]
fn threads_that_race_on_descriptors_and_write_to_standard_error_keep_their_own_files() {
    let Some(dir) = desk_with_program() else { return };
    let one_round = |thread| {
        [
            format!("write {thread}.data 8192 {}", 100 + thread),
            format!("read {thread}.data 0 {}", 200 + thread),
        ]
    };

    let mut expected: Vec<String> =
        (0..4).flat_map(one_round).flat_map(|transfer| vec![transfer; 100]).collect();
    expected.sort();
    for options in ["", "-ttt -T", "-ttt -y", "-z"] {
        for output in OUTPUTS {
            let mut found = trace(&dir, &format!("{options} {output} ./racing"));
            // The program's output may corrupt an offset, which is then marked as guessed.
            found
                .iter_mut()
                .filter(|transfer| transfer.contains('?') && output.contains("2>"))
                .for_each(|transfer| {
                    let words: Vec<&str> = transfer.split(' ').collect();
                    *transfer = format!("{} {} 8192 {}", words[0], words[1], words[3]);
                });
            found.sort();
            let wrong = found.iter().zip(&expected).find(|(found, expected)| found != expected);
            assert_eq!((wrong, found.len()), (None, expected.len()), "strace {options} {output}");
        }
    }
}

#[test]
fn filtered_calls_and_attaching_leave_each_byte_on_its_file() {
    let Some(dir) = desk_with_program() else { return };
    dir.script("for name in a b; do head -c 3000 /dev/urandom >$name.data; done");
    for output in OUTPUTS {
        let found =
            trace(&dir, &format!("-y -e trace=read,write {output} md5sum a.data b.data b.data"));
        assert_eq!(
            found,
            ["read a.data 0? 3000", "read b.data 0? 3000", "read b.data 0? 3000"],
            "{output}"
        );
        // strace replaces the traced process's parent with `exec`, because a parent may trace its
        // child under any ptrace policy.
        dir.script("rm -f log.*");
        let script = format!(
            r#"exec 5<a.data; mkfifo go; (read _ <go; head -c 10 <&5; head -c 20 b.data) >/dev/null & traced=$!
            (until grep -q "TracerPid:.[1-9]" /proc/$traced/status; do sleep 0.02; done; echo >go; rm go) &
            exec strace -y {output} -p $traced"#
        );
        dir.script(&script);
        assert_eq!(
            format_transfers(&dir.transfers("log.* --path '*.data'")),
            ["read a.data 0? 10", "read b.data 0 20"],
            "{output}"
        );
    }
}

#[test]
fn a_thread_keeps_what_it_opened_before_its_clone_was_printed() {
    let dir = TestDir::new();
    let log = "1 open(\"a.data\", O_RDONLY) = 3\n1 close(3) = 0\n2 open(\"b.data\", O_RDONLY) = 3\n\
        1 clone(child_stack=0x1, flags=CLONE_VM|CLONE_FILES|CLONE_THREAD) = 2\n2 read(3, \"\", 9) = 9\n1 read(3, \"\", 5) = 5\n";
    dir.write("log", log);
    assert_eq!(format_transfers(&dir.transfers("log")), ["read b.data 0 9", "read b.data 9 5"]);
}
