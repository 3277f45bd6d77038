// Serves an image as a single FUSE file and sleeps in each read and write, so that a loop device on
// top of it is a disk with adjustable latency. Usage: slow_disk IMAGE DELAYS MOUNT_POINT
//
// The file DELAYS holds three 64-bit numbers: the delay per request and the delay per KiB, in
// nanoseconds, which may change at any time, and the number of requests served concurrently.
#define FUSE_USE_VERSION 31
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <pthread.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

static int image;
static volatile const uint64_t *delays;
static uint64_t serving;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t channel_free = PTHREAD_COND_INITIALIZER;

static void delay(size_t size) {
  uint64_t nanos = delays[0] + delays[1] * (size / 1024);
  if (nanos == 0) return;
  pthread_mutex_lock(&lock);
  while (serving >= delays[2]) pthread_cond_wait(&channel_free, &lock);
  serving++;
  pthread_mutex_unlock(&lock);
  nanosleep(&(struct timespec){nanos / 1000000000, nanos % 1000000000}, NULL);
  pthread_mutex_lock(&lock);
  serving--;
  pthread_cond_signal(&channel_free);
  pthread_mutex_unlock(&lock);
}

static int get_status(const char *path, struct stat *status, struct fuse_file_info *file) {
  if (strcmp(path, "/disk") == 0) return fstat(image, status) ? -errno : 0;
  *status = (struct stat){.st_mode = S_IFDIR | 0700, .st_nlink = 2};
  return strcmp(path, "/") ? -ENOENT : 0;
}

static int open_disk(const char *path, struct fuse_file_info *file) {
  file->direct_io = 1;
  return 0;
}

static int read_disk(const char *path, char *data, size_t size, off_t offset, struct fuse_file_info *file) {
  delay(size);
  ssize_t done = pread(image, data, size, offset);
  return done < 0 ? -errno : done;
}

static int write_disk(const char *path, const char *data, size_t size, off_t offset, struct fuse_file_info *file) {
  delay(size);
  ssize_t done = pwrite(image, data, size, offset);
  return done < 0 ? -errno : done;
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  image = open(argv[1], O_RDWR);
  delays = mmap(NULL, 3 * sizeof *delays, PROT_READ, MAP_SHARED, open(argv[2], O_RDONLY), 0);
  if (image < 0 || delays == MAP_FAILED) return 1;
  prctl(PR_SET_TIMERSLACK, 1);
  struct fuse_operations operations = {.getattr = get_status, .open = open_disk, .read = read_disk, .write = write_disk};
  // A thread pool adds wake-up latency, so it is used only to serve requests concurrently.
  char *options[] = {argv[0], "-f", argv[3], "-s"};
  return fuse_main(delays[2] > 1 ? 3 : 4, options, &operations, NULL);
}
