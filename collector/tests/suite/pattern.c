// Makes a known series of calls, and prints each as the collector should see it.
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

static char buffer[65536] __attribute__((aligned(4096)));

static void expect(const char *op, const char *path, long offset, long size) {
  dprintf(1, "%d %s %s %ld %ld\n", getpid(), op, path, offset, size);
}

int main(void) {
  struct iovec two[] = {{buffer, 10}, {buffer, 20}};
  int data = open("data", O_RDONLY), ends[2];
  expect("open", "data", 0, 0);
  expect("read", "data", 0, read(data, buffer, 100));
  expect("read", "data", 100, readv(data, two, 2));
  expect("read", "data", 50000, pread(data, buffer, 7, 50000));
  expect("read", "data", 60000, preadv(data, two, 2, 60000));
  expect("read", "data", 130, preadv2(data, two, 2, -1, 0));
  expect("seek", "data", lseek(data, 8192, SEEK_SET), 0);

  // A duplicate and a child share the position.
  int copy = dup(data);
  expect("dup", "data", 0, 0);
  expect("read", "data", 8192, read(copy, buffer, 8));
  if (fork() == 0) {
    expect("read", "data", 8200, read(data, buffer, 800));
    _exit(0);
  }
  wait(NULL);
  expect("read", "data", 9000, read(data, buffer, 1000));
  expect("read", "data", 1048570, pread(data, buffer, 100, 1048570));
  close(copy);
  expect("close", "data", 0, 0);
  posix_fadvise(data, 4096, 8192, POSIX_FADV_WILLNEED);
  expect("hint", "data", 4096, 8192);
  readahead(data, 65536, 4096);
  expect("hint", "data", 65536, 4096);

  int log = open("log", O_WRONLY | O_CREAT | O_APPEND, 0600);
  expect("open", "log", 0, 0);
  expect("write", "log", 0, write(log, buffer, 300));
  expect("write", "log", 300, writev(log, two, 2));
  // Linux appends whatever offset is given.
  expect("write", "log", 330, pwrite(log, buffer, 5, 0));
  fdatasync(log);
  expect("fsync", "log", 0, 0);
  ftruncate(log, 10);
  expect("truncate", "log", 0, 10);
  rename("log", "old");
  expect("rename", "old", 0, 0);
  unlink("old");
  expect("unlink", "old", 0, 0);

  int out = open("out", O_RDWR | O_CREAT, 0600);
  expect("open", "out", 0, 0);
  expect("write", "out", 4096, pwritev(out, two, 2, 4096));
  off_t from = 20000, to = 8192;
  expect("read", "data", 20000, sendfile(out, data, &from, 500));
  expect("write", "out", 0, 500);
  expect("read", "data", 20500, copy_file_range(data, &from, out, &to, 600, 0));
  expect("write", "out", 8192, 600);
  pipe(ends);
  expect("read", "data", 10000, splice(data, NULL, ends[1], NULL, 700, 0));
  expect("write", "out", 500, splice(ends[0], NULL, out, NULL, 700, 0));
  fsync(out);
  expect("fsync", "out", 0, 0);

  char *mapped = mmap(NULL, 65536, PROT_READ, MAP_SHARED, data, 131072);
  madvise(mapped + 4096, 8192, MADV_WILLNEED);
  expect("hint", "data", 135168, 8192);
  int direct = open("data", O_RDONLY | O_DIRECT);
  expect("open", "data", 0, 0);
  expect("read", "data", 524288, pread(direct, buffer, 8192, 524288));
}
