#!/usr/bin/env bash
# Records the sample traces. Run it as root, after `cargo build --release`. The kernel sample needs
# Debian's linux-source-6.1, flex, bison and bc.
#
# The workloads' files are on a new ext4 file system on a loop device. It is remounted before each
# recording, so that the page cache is cold.
set -euo pipefail
samples=$(cd "$(dirname "$0")" && pwd)
if [ -z "${IN_NAMESPACE:-}" ]; then
  IN_NAMESPACE=1 exec unshare --mount --uts bash "$0"
fi
hostname sample
image=$(mktemp)
truncate -s 4G "$image"
mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 "$image"
device=$(losetup --find --show --direct-io=on "$image")
trap 'cd /; umount -q /srv; losetup -d "$device"; rm "$image"' EXIT

blockdev --setra 256 "$device"
mount "$device" /srv
"$samples/populate.sh" /srv

record() {
  local name=$1
  shift
  cd /
  umount /srv
  mount -o noatime "$device" /srv
  cd /srv
  env -i PATH=/usr/bin:/usr/sbin "$samples/../target/release/collector" record --force \
    -o "$samples/$name.trace.zst" "$@" </dev/null 2>&1 | tail -n 1
  chmod 644 "$samples/$name.trace.zst"
}

record grep --layers syscall -- sh -c 'for word in inode socket mutex vector; do grep -rc $word usr/include; done'
record wc --layers syscall -- sh -c 'for count in -l -w -L -l; do find usr/include -type f -exec wc $count {} +; done'
record build -- chroot . make -s -j2 -C zstd

# Only the reads and writes are kept, because that is all that the strace log of Lewis et al. had.
tar xf /usr/src/linux-source-6.1.tar.xz
make -s -C linux-source-6.1 tinyconfig prepare >/dev/null
record kernel --layers syscall --no-waits -- make -s -j2 -C linux-source-6.1 fs/
"$samples/../target/release/analyzer" import --op read,write,size,truncate,unlink \
  "$samples/kernel.trace.zst" -o kernel.trace.zst
install -m 644 kernel.trace.zst "$samples"
