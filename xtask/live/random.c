// Reads runs of pages of the file `large`, at seeded random places. Usage: random RUNS PAGES HOT [STEP]
// HOT in a hundred of the runs start in the first fifth of the file. With STEP, it first asks for all
// of the file by WILLNEED, that many bytes a call.
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **words) {
  static char page[4096];
  if (count < 4) return 2;
  int file = open("large", O_RDONLY), length = atoi(words[2]);
  long pages = lseek(file, 0, SEEK_END) / sizeof page - length;
  for (long at = 0; count > 4 && at < pages * (long)sizeof page; at += atoi(words[4]))
    posix_fadvise(file, at, atoi(words[4]), POSIX_FADV_WILLNEED);
  for (int runs = atoi(words[1]); runs > 0; runs--) {
    long first = rand() % (rand() % 100 < atoi(words[3]) ? pages / 5 : pages);
    for (long at = first; at < first + length; at++)
      if (pread(file, page, sizeof page, at * sizeof page) != sizeof page) return 1;
  }
}
