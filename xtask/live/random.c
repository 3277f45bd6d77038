// Reads runs of consecutive pages from the file `large`, at repeatable random offsets.
//
// Usage: random RUNS PAGES HOT [STEP]
// HOT percent of the runs start in the first fifth of the file. With STEP, the whole file is first
// requested with POSIX_FADV_WILLNEED, STEP bytes per call.
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv) {
  static char page[4096];
  if (argc < 4) return 2;
  int file = open("large", O_RDONLY), length = atoi(argv[2]);
  long pages = lseek(file, 0, SEEK_END) / sizeof page - length;
  for (long offset = 0; argc > 4 && offset < pages * (long)sizeof page; offset += atoi(argv[4]))
    posix_fadvise(file, offset, atoi(argv[4]), POSIX_FADV_WILLNEED);
  for (int runs = atoi(argv[1]); runs > 0; runs--) {
    long first = rand() % (rand() % 100 < atoi(argv[3]) ? pages / 5 : pages);
    for (long offset = first; offset < first + length; offset++)
      if (pread(file, page, sizeof page, offset * sizeof page) != sizeof page) return 1;
  }
}
