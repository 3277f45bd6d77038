// Reads and writes through a thread, a child and a duplicate.
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static char buffer[4096];
static int data;

static void *in_thread(void *nothing) {
  read(data, buffer, 200);
  return nothing;
}

int main(void) {
  pthread_t thread;
  data = open("in.data", O_RDONLY);
  read(data, buffer, 100);
  pthread_create(&thread, NULL, in_thread, NULL);
  pthread_join(thread, NULL);
  fputs("the program's own output\n", stderr);
  if (fork() == 0) {
    read(dup(data), buffer, 300);
    _exit(0);
  }
  wait(NULL);
  read(data, buffer, 400);
  lseek(data, 3000, SEEK_SET);
  read(data, buffer, 4096);
  int out = open("out.data", O_WRONLY | O_CREAT | O_TRUNC, 0600);
  write(out, buffer, 50);
  pwrite(out, buffer, 60, 1000);
  write(open("out.data", O_WRONLY | O_APPEND), buffer, 70);
}
