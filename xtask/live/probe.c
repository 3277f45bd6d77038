// Direct reads and writes that vary size, place and depth apart from each other, so that a fit can
// tell their costs apart. Usage: probe FILE DEPTH, with a file of 64 MiB and a depth of up to 16.
// It writes back what it has read.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { PAGE = 4096, LARGE = 128 << 10, LENGTH = 64 << 20, REQUESTS = 40, MOST_THREADS = 16 };
static int file, deepest, size, scattered;

static void *work(void *number) {
  unsigned seed = (size_t)number + size;
  char *data = aligned_alloc(PAGE, size);
  off_t first = (size_t)number * (LENGTH / deepest);
  for (int round = 0; round < REQUESTS; round++) {
    off_t at = scattered ? (off_t)(rand_r(&seed) % (LENGTH / size)) * size : (first + (off_t)round * size) % LENGTH;
    if (pread(file, data, size, at) != size) exit(1);
    if (round % 2 == 0 && pwrite(file, data, size, at) != size) exit(1);
    if (round % 10 == 0 && fdatasync(file)) exit(1);
  }
  free(data);
  return NULL;
}

int main(int count, char **words) {
  if (count != 3 || (deepest = atoi(words[2])) > MOST_THREADS || (file = open(words[1], O_RDWR | O_DIRECT)) < 0) return 2;
  for (size = PAGE; size <= LARGE; size *= LARGE / PAGE)
    for (scattered = 0; scattered < 2; scattered++)
      for (size_t depth = 1; depth <= deepest; depth *= 2) {
        pthread_t threads[MOST_THREADS];
        for (size_t thread = 0; thread < depth; thread++) pthread_create(&threads[thread], NULL, work, (void *)thread);
        for (size_t thread = 0; thread < depth; thread++) pthread_join(threads[thread], NULL);
      }
}
