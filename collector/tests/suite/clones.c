// Makes calls that transfer no data, or produces more completions than an io_uring queue holds.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/io_uring.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static char buffer[65536];

static int create(const char *name) { return open(name, O_RDWR | O_CREAT, 0600); }

// Submits 256 reads and one fadvise, 8 at a time, without reaping any completion.
static int overflow(int data, int share_user_data) {
  struct io_uring_params ring = {0};
  int number = syscall(SYS_io_uring_setup, 8, &ring);
  char *shared = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, number, IORING_OFF_SQ_RING);
  struct io_uring_sqe *entries = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, number, IORING_OFF_SQES);
  unsigned *tail = (unsigned *)(shared + ring.sq_off.tail), *order = (unsigned *)(shared + ring.sq_off.array);
  for (int page = 0; page <= 256; page++) {
    struct io_uring_sqe entry = {.opcode = IORING_OP_READ, .fd = data, .off = page * 4096, .len = 4096};
    entry.addr = (long)buffer, entry.user_data = share_user_data ? 0 : page;
    if (page == 256) entry = (struct io_uring_sqe){.opcode = IORING_OP_FADVISE, .fd = data, .addr = 1L << 33, .user_data = 999};
    entries[page % 8] = entry, order[page % 8] = page % 8, ++*tail;
    int waiting = page == 256 ? 1 : page % 8 == 7 ? 8 : 0;
    if (waiting && syscall(SYS_io_uring_enter, number, waiting, 0, 0, 0, 0) != waiting) return 1;
  }
  return usleep(300000);
}

int main(int argc, char **argv) {
  int data = open("data", O_RDONLY);
  if (!strcmp(argv[1], "overflow")) return overflow(data, argc > 2);
  if (!strcmp(argv[1], "clone")) {
    off_t from = 1, to = 0;
    copy_file_range(data, NULL, create("whole"), NULL, 1 << 30, 0);
    copy_file_range(data, &from, create("unaligned"), &to, 5000, 0);
    ioctl(create("linked"), FICLONE, data);
    ioctl(create("part"), FICLONERANGE, &(struct file_clone_range){data, 4096, 8192, 16384});
    return 0;
  }
  int log = create("log");
  fallocate(log, 0, 0, 1 << 20);
  write(log, buffer, 65536);
  sync_file_range(log, 0, 32768, SYNC_FILE_RANGE_WRITE);
  sync_file_range(log, 32768, 0, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
  fallocate(log, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 4096, 8192);
  return syncfs(log);
}
