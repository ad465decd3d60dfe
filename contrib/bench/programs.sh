# shellcheck shell=bash disable=SC2154 # run and measure.sh set the rest
# What programs meet on a pool at 4+2, beside the same on one ext4: a database, and a Samba share.

TRANSACTIONS=100
SHARED_MIB=512
SAMBA_PORT=$((20000 + $$ % 10000))

up_ext4() {
  ext4_disks
  mount --bind loop/m0 mnt
}

measure_transactions() {
  local before
  sqlite3 mnt/test.db 'CREATE TABLE t (x)'
  sync
  before=$(device_bytes written)
  yes 'INSERT INTO t VALUES (randomblob(1000));' | head -n $TRANSACTIONS | sqlite3 mnt/test.db || true
  sync mnt/test.db
  (($(sqlite3 mnt/test.db 'SELECT count(*) FROM t') == TRANSACTIONS)) || die "sqlite3 failed"
  record transaction "$1" "$(($(device_bytes written) - before)) / 1024 / $TRANSACTIONS"
}

smb() {
  smbclient --configfile samba/smb.conf --port $SAMBA_PORT --no-pass //127.0.0.1/share -c "$*" \
    >smb.log 2>&1
}

# put_and_sync NAME COMMANDS
put_and_sync() {
  smb "$2" || die "$(<smb.log)"
  sync "mnt/$1"
  sync
}

measure_samba() {
  local server
  printf '%s\n' '[share]' "path = $scratch/mnt" >share
  "$top/tests/smbserver" samba $SAMBA_PORT <share &
  server=$!
  await smb ls
  cat upload >/dev/null
  touch_free_memory $((3 * SHARED_MIB))
  timed put_and_sync upload 'put upload'
  record samba-write "$1" "$SHARED_MIB * $MIB / 1e6 / $seconds"
  timed put_and_sync small 'recurse; prompt; mkdir small; cd small; lcd tenth; mput *'
  record samba-files "$1" "$seconds"
  drop_caches
  touch_free_memory $((3 * SHARED_MIB))
  timed smb get upload /dev/null
  record samba-read "$1" "$SHARED_MIB * $MIB / 1e6 / $seconds"
  kill $server
  wait $server || true
}

section_programs() {
  local round peer
  "$programs/files" make tenth 40 0 1 830 8192 >/dev/null
  head -c ${SHARED_MIB}M /dev/urandom >upload
  for ((round = 0; round < REPEATS; round++)); do
    for peer in mendfs ext4; do
      mkdir -p loop mnt
      "up_$peer"
      if wanted transaction; then measure_transactions $peer; fi
      if wanted samba; then measure_samba $peer; fi
      take_down
    done
  done
  rm -r upload tenth
}
