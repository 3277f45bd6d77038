// Reads 4 KiB from a cached 4 MiB FILE, COUNT times, and prints the mean nanoseconds per read.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e9 + time.tv_nsec;
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  static char page[4096];
  int file = open(argv[1], O_RDONLY);
  long calls = atol(argv[2]);
  double start = now();
  for (long call = 0; call < calls; call++)
    if (pread(file, page, sizeof page, call % 1024 * sizeof page) != sizeof page) return 1;
  fprintf(stdout, "\nnanoseconds %f\n", (now() - start) / calls);
}
