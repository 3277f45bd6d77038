// Threads that reuse each other's descriptors, and write digits to standard error meanwhile.
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

static void *race(void *argument) {
  long number = (long)argument;
  char name[16], buffer[256] = "";
  sprintf(name, "%ld.data", number);
  for (int round = 0; round < 100; round++) {
    int file = open(name, O_RDWR | O_CREAT, 0600);
    pwrite(file, buffer, 100 + number, 8192);
    write(2, "25 rows\n", 8);
    read(file, buffer, 200 + number);
    close(file);
  }
  return NULL;
}

int main(void) {
  pthread_t threads[4];
  for (long number = 0; number < 4; number++) pthread_create(&threads[number], NULL, race, (void *)number);
  for (long number = 0; number < 4; number++) pthread_join(threads[number], NULL);
}
