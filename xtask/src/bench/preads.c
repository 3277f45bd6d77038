// Prints the nanoseconds that each of COUNT cached 4 KiB reads of a 4 MiB FILE took.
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

int main(int count, char **words) {
  if (count != 3) return 2;
  static char page[4096];
  int file = open(words[1], O_RDONLY);
  long calls = atol(words[2]);
  double began = now();
  for (long call = 0; call < calls; call++)
    if (pread(file, page, sizeof page, call % 1024 * sizeof page) != sizeof page) return 1;
  fprintf(stdout, "\nnanoseconds %f\n", (now() - began) / calls);
}
