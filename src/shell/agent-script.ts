/**
 * The agent: a shell script that answers requests on the board, so that a console, a pipe and adb all behave alike.
 * It needs only sh, cat, dd, md5sum, mkdir, rm, sed and wc, and uses stty, gzip and base64 where they exist.
 *
 * A request is one line: `#MD5 NUMBER CODE`. It runs only if its checksum is right, and only once however often it is
 * sent. Lines of data may follow it, and a line with a dot ends them. The reply is `<ID NUMBER LENGTH MD5>`, that many
 * bytes, and `</ID NUMBER>` three times, since a kernel message may land in one. Its bytes are a line
 * `STATUS TOTAL PACKED` and a block of the request's output.
 */
import { createHash } from 'node:crypto';

/** Ends a request's data. BusyBox's sed reads a line ahead, and a line may be lost. */
export const END_OF_DATA = '.\n.\n.\n.\n';
/** What the agent says to an empty line, which is how a person, or the next run, finds one that was left behind. */
export const AGENT_BANNER = 'flashline is using this console: type exit';
/** Stands for a program's exit status when there was no room left, so that its output may be incomplete. */
export const BOARD_FULL = 999;
/** Output shorter than this is not worth starting gzip for. */
const MIN_PACKED_BYTES = 600;
/** For sed. An empty line ends the data too, so that Enter frees an agent whose host went away. */
const QUIT_AT_END = String.raw`/^\.*$/q`;

/** The checksum that every BusyBox can make. It guards against damage, not against an attacker. */
export function md5(data: Uint8Array | string): string {
  return createHash('md5').update(data).digest('hex');
}

/** The script. It opens by printing `<ID ready TOOL...>`, or `<ID no-folder>`. */
function agentScript(id: string): string {
  return `export LC_ALL=C PATH="$PATH:/sbin:/usr/sbin"
NL='
' N=0 E=0 W=
for t in cat dd mkdir rm wc; do type $t >/dev/null || { echo "$t: not found"; exit; }; done
for D in /dev/shm /tmp /run /data/local/tmp ''; do
[ "$D" ] || { echo '<${id} no-folder>'; exit; }
D=$D/flashline-${id}; mkdir -m 700 $D 2>/dev/null && break
done
signal() { read p <$2 && kill -$1 $p; } 2>/dev/null
stop() { [ "$W" ] && kill -9 $W; W=; signal 9 $D/0.pid; } 2>/dev/null
trap 'for f in $D/*.pid; do signal 9 $f; done; rm -rf $D' EXIT
trap exit HUP TERM PIPE
job() {
j=$D/$1; shift; : >$j.rc; (exec "$@") 2>$j.err & echo $! >$j.pid; wait $!; s=$?
echo $s >$j.rc || { : >$j.pid; s=${BOARD_FULL}; echo $s >$j.rc; }; : >$j.pid
}
tell() { printf '\\n<${id}=%s>' $2; [ -s $D/$1.err ] && cat $D/$1.err; printf '\\n<${id}=>'; }
run() { job 0 "$@"; tell 0 $s; }
part() { dd bs=1 skip=$1 count=0 && { [ $2 -lt 65536 ] || dd bs=65536 count=$(($2/65536)); } &&
{ [ $(($2%65536)) = 0 ] || dd bs=$(($2%65536)) count=1; }; } 2>/dev/null
data() { sed -n '${QUIT_AT_END};p' >$D/i; }
get() {
read s t z <$D/m
{ echo $s $t $z; if [ $t -le $2 -a $1 = 0 ]; then cat; else part $1 $2; fi <$D/r$z; } >$D/b
set -- $(wc -c <$D/b; md5sum <$D/b)
printf '<${id} %s %s %s>' $N $1 $2; cat $D/b; printf '</${id} %s>' $N $N $N
}
ask() {
echo >$D/m
{ work >$D/r0; s=$? z=0 t=$(wc -c <$D/r0)
[ $2 = 1 -a $t -gt ${MIN_PACKED_BYTES} ] && gzip <$D/r0 >$D/r1 && z=1 t=$(wc -c <$D/r1) || : >$D/r1
echo $s $t $z >$D/m; get 0 $1; } 2>/dev/null &
W=$!
}
T=; for t in gzip base64; do : | $t >/dev/null 2>&1 && T="$T $t"; done
echo "<${id} ready$T>"
while IFS= read -r l; do case $l in
'') echo '${AGENT_BANNER}';;
exit) break;;
*' '*) m=$(printf %s "\${l#* }" | md5sum)
if [ "#\${m%% *}" != "\${l%% *}" ]; then E=$((E+1)); printf '<${id} again %s>' $E $E
else l=\${l#* }; [ \${l%% *} -gt $N ] && N=\${l%% *} && eval "\${l#* }"; fi;;
esac; done
`;
}

/** The script as the loader takes it. Should the loader have ended early, the board's own shell sees only comments. */
export function loaderInput(id: string): string {
  return agentScript(id).replace(/^(?=.)/gm, '#') + END_OF_DATA;
}

/**
 * The one line that is typed at the board's own prompt: short enough for any line editor. It prints `<ID send>`, takes
 * the script, runs it if it is whole, restores the terminal and prints `<ID ended>`. Its echo holds neither mark.
 */
export function loaderLine(id: string): string {
  const steps = [
    'S=$(stty -g 2>&-)&&stty raw -echo icrnl',
    `I="<${id}"`,
    'echo "$I send>"',
    `A=$(sed -n "${QUIT_AT_END};s/.//p")`,
    `case $(printf "%s\\n" "$A"|md5sum) in ${md5(agentScript(id)).slice(0, 12)}*)(eval "$A");;esac`,
    '[ "$S" ]&&stty $S',
    'echo "$I ended>"',
  ];
  return `sh -c '${steps.join(';')}'\n`;
}
