// Issues direct reads and writes, varying their size, offset and queue depth independently so that a
// fitted disk model can separate the cost of each. It writes back only the data that it has read.
//
// Usage: probe FILE DEPTH, with a file of 64 MiB and a queue depth of up to 16.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { PAGE = 4096, LARGE = 128 << 10, LENGTH = 64 << 20, REQUESTS = 40, MAX_THREADS = 16 };
static int file, max_depth, size, scattered;

static void *work(void *number) {
  unsigned seed = (size_t)number + size;
  char *data = aligned_alloc(PAGE, size);
  off_t first = (size_t)number * (LENGTH / max_depth);
  for (int round = 0; round < REQUESTS; round++) {
    off_t offset = scattered ? (off_t)(rand_r(&seed) % (LENGTH / size)) * size : (first + (off_t)round * size) % LENGTH;
    if (pread(file, data, size, offset) != size) exit(1);
    if (round % 2 == 0 && pwrite(file, data, size, offset) != size) exit(1);
    if (round % 10 == 0 && fdatasync(file)) exit(1);
  }
  free(data);
  return NULL;
}

int main(int argc, char **argv) {
  if (argc != 3 || (max_depth = atoi(argv[2])) > MAX_THREADS || (file = open(argv[1], O_RDWR | O_DIRECT)) < 0) return 2;
  for (size = PAGE; size <= LARGE; size *= LARGE / PAGE)
    for (scattered = 0; scattered < 2; scattered++)
      for (size_t depth = 1; depth <= max_depth; depth *= 2) {
        pthread_t threads[MAX_THREADS];
        for (size_t thread = 0; thread < depth; thread++) pthread_create(&threads[thread], NULL, work, (void *)thread);
        for (size_t thread = 0; thread < depth; thread++) pthread_join(threads[thread], NULL);
      }
}
