// Sends 1,000 bytes to a sleeping child and receives 10 back, first over a Unix socket and then over
// TCP. It then accesses three kinds of shared memory.
#define _GNU_SOURCE
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static char data[4096];

static void converse(int own, int other) {
  if (fork() == 0) _exit(recv(other, data, 1000, MSG_WAITALL) != 1000 || write(other, data, 10) != 10);
  usleep(100000);
  send(own, data, 1000, 0);
  recv(own, data, 10, MSG_PEEK);
  read(own, data, 10);
  wait(NULL);
}

int main(void) {
  int pair[2], listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
  socketpair(AF_UNIX, SOCK_STREAM, 0, pair);
  converse(pair[0], pair[1]);

  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  if (bind(listener, (void *)&address, size) || listen(listener, 1) ||
      getsockname(listener, (void *)&address, &size) || connect(client, (void *)&address, size))
    return 1;
  converse(client, accept(listener, NULL, NULL));

  char name[40];
  sprintf(name, "/segment-%d", getpid());
  int files[] = {memfd_create("segment", 0), shm_open(name, O_CREAT | O_RDWR, 0600), -1};
  shm_unlink(name);
  for (int kind = 0; kind < 3; kind++) {
    write(files[kind], data, sizeof data);
    volatile char *page = mmap(NULL, sizeof data, PROT_READ, MAP_SHARED | (kind == 2 ? MAP_ANONYMOUS : 0), files[kind], 0);
    data[0] = *page;
  }
}
