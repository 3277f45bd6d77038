// Reads 10,000 pages of the 256 MiB file `large`, at seeded random places.
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

int main(void) {
  static char page[4096];
  int file = open("large", O_RDONLY);
  for (int call = 0; call < 10000; call++)
    if (pread(file, page, sizeof page, rand() % 65536 * sizeof page) != sizeof page) return 1;
}
