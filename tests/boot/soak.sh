#!/bin/bash
# Boots Debian three times under QEMU, with no network, to try the fstab lines of the operator's
# guide and the systemd unit against dead, slow and unplugged disks. `make soak-boot` runs this after
# make-root. The checks inside the machine are in the script `guest`.

# shellcheck source-path=SCRIPTDIR source=../lib.sh
source "$(dirname "$0")/../lib.sh"

ROOT=$SOURCE_DIR/.build/boot-root
TEST_TIMEOUT=${TEST_TIMEOUT:-2400}

make_images() {
  local i
  cp -a "$ROOT" root
  cp "$MENDFS" root/usr/bin/mendfs
  sed 's|@bindir@|/usr/bin|g; s|@sysconfdir@|/etc|g' \
    "$SOURCE_DIR/contrib/systemd/mendfs@.service.in" >root/lib/systemd/system/mendfs@.service
  cp "$TESTS_DIR/boot/guest" root/usr/local/sbin/guest
  # shellcheck disable=SC2016 # a fence in Markdown
  sed -n '/^```fstab/,/^```$/p' "$SOURCE_DIR/docs/operations.md" >root/root/guide
  echo '/dev/nvme0n1 / ext4 defaults 0 0' >root/etc/fstab
  cat >root/etc/systemd/system/guest.service <<-UNIT
	[Unit]
	SuccessAction=poweroff
	FailureAction=poweroff
	[Service]
	ExecStart=/usr/local/sbin/guest
	StandardOutput=file:/dev/ttyS1
	UNIT
  truncate -s 1G {root,d{0..5}}.img
  mke2fs -q -t ext4 -d root root.img
  rm -r root
  for i in {0..5}; do mke2fs -q -t ext4 -L "d$i" "d$i.img"; done
  mkfifo monitor.{in,out}
}

# boot SCENE DISK...: runs the machine until it powers off, with these disks there from the start.
# The kernel has NVMe built in, so it needs no initrd. SCSI disks can be pulled without warning.
boot() {
  local scene=$1 disk disks=() line passed=''
  for disk in d{0..5}; do disks+=(-blockdev "file,node-name=$disk,filename=$disk.img"); done
  for disk in "${@:2}"; do disks+=(-device "scsi-hd,drive=$disk,id=$disk"); done
  while read -r line; do
    line=${line%$'\r'}
    echo "$scene: $line"
    case $line in
    'plug '*) echo "device_add scsi-hd,drive=${line#* },id=${line#* }" >monitor.in ;;
    'unplug '*) echo "device_del ${line#* }" >monitor.in ;;
    'ok: '*) note "$scene: ${line#* }" ;;
    passed) passed=yes ;;
    esac
  done < <(qemu-system-x86_64 -nodefaults -display none -nic none -no-reboot -smp 1 -m 1G \
    -cpu Nehalem -kernel "$ROOT"/boot/vmlinuz-* \
    -append "root=/dev/nvme0n1 rootwait rw console=ttyS0 quiet panic=-1 TERM=dumb systemd.show_status=1 \
      systemd.status_unit_format=name systemd.wants=guest.service SCENE=$scene" \
    -blockdev file,node-name=root,filename=root.img -device nvme,drive=root,serial=root \
    -device virtio-scsi-pci "${disks[@]}" \
    -serial "file:$scene.console" -serial stdio -monitor pipe:monitor </dev/null)
  [[ $passed ]] || fail "the scene '$scene' failed"
}

shutdown_events() {
  grep -aoE '(Unmount(ing|ed)|Stopped|Failed unmounting) .*(srv-|mendfs@).*' "$1.console" |
    sed -En '/mendfs@|srv-(pool|blk)/,$p' | tr -d '\r'
}

# check_order SCENE: by systemd's account, the pools were gone before any disk began to go.
check_order() {
  local events unit
  events=$(shutdown_events "$1")
  assert_match "$events" 'Unmounting [^ ]*srv-d1'
  for unit in srv-pool srv-blk mendfs@srv-unit; do
    assert_match "${events%%srv-d[0-5]*}" "(Unmounted|Stopped) [^ ]*$unit"
  done
  note "$1: the shutdown unmounts the pools before their disks"
}

test_debian_boots_and_shuts_down_with_slow_unplugged_and_dead_disks() {
  [[ -d $ROOT ]] || fail "run 'make soak-boot', which makes $ROOT"
  make_images
  boot install d{0..5}
  check_order install
  refute grep Failed <<<"$(shutdown_events install)"
  note 'install: with blkdev, the shutdown waits for a slow daemon'
  boot slow
  check_order slow
  # The next boot shows that this cost nothing.
  assert_match "$(shutdown_events slow)" 'Failed unmounting [^ ]*srv-d1'
  note 'slow: without blkdev, a slow daemon keeps its disks busy'
  boot dead d{1..5}
  check_order dead
}

run_tests "$@"
