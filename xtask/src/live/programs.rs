//! The programs in the accuracy table. The list was fixed before the first run, and none was dropped.

pub struct Program {
    pub name: &'static str,
    /// A script that runs in the root directory of the populated disk.
    pub script: &'static str,
}

const fn program(name: &'static str, script: &'static str) -> Program {
    Program { name, script }
}

/// The toolchain is on the test disk too, so its binaries are faulted in from there.
pub const COMPILE: &str = "chroot . make -s -B -j2 -C zstd";
pub const QUERIES: &str = "sqlite3 -readonly shop.db 'SELECT sum(amount) FROM orders WHERE customer < 100; SELECT sum(amount) FROM orders'";

pub const PROGRAMS: &[Program] = &[
    program("scan", "dd if=large of=/dev/null bs=16k"),
    program("random", "./random 1000 1 0"),
    program("runs", "./random 150 12 0"),
    program("grep", "grep -rc inode usr/include"),
    program("tar", "tar cf /dev/zero usr/include zstd"),
    program("compile", COMPILE),
    program("sqlite", QUERIES),
    program("tar+gzip", "tar cf - usr/include/c++ | gzip -1"),
    program(
        "find+cat+wc",
        "find usr/include/linux zstd -type f -name '*.[ch]' | xargs cat | wc -l",
    ),
    program("ripgrep", "rg -j4 -c inode usr/include/linux usr/include/c++"),
    program(
        "make -j4",
        "cd zstd; chroot .. make -s -B -j4 -C zstd $(ls common/*.c decompress/*.c | sed s/c$/o/)",
    ),
    program("find", "find usr zstd postgres -size +1k"),
    program("commits", "sh commits.sh"),
    program(
        "pgbench",
        "setpriv --reuid postgres --regid postgres --clear-groups sh postgres.sh -n -c 4 -j 4 -t 100 --random-seed 1",
    ),
];

/// The programs in the short table, which is judged by counts alone.
pub const SHORT: [&str; 3] = ["runs", "tar+gzip", "ripgrep"];

/// The programs that are run under the preloader.
pub const PRELOADED: [&str; 6] = ["random", "grep", "sqlite", "tar+gzip", "ripgrep", "make -j4"];

pub fn find_program(name: &str) -> &'static Program {
    PROGRAMS.iter().find(|program| program.name == name).expect("the program is in PROGRAMS")
}
