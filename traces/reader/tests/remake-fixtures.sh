#!/usr/bin/env bash
# Remakes fixtures/ from real tools: SIPp sends one request to Kamailio over UDP and one over TCP,
# on loopback. Needs dumpcap, kamailio, ngrep, sipp, sngrep, tmux, tshark and the right to capture.
set -euo pipefail

fixtures=$(cd "$(dirname "$0")/fixtures" && pwd)
scratch=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
cd "$scratch"

cat >kamailio.cfg <<EOF
#!KAMAILIO
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
server_signature=no
listen=udp:127.0.0.1:25060
listen=tcp:127.0.0.1:25060
loadmodule "sl.so"
loadmodule "sipdump.so"
modparam("sipdump", "enable", 1)
modparam("sipdump", "folder", "$scratch")
modparam("sipdump", "fprefix", "sipdump-")
request_route { sl_send_reply("417", "Unknown Resource-Priority"); }
EOF

cat >scenario.xml <<'EOF'
<?xml version="1.0"?>
<scenario name="priority">
  <send><![CDATA[
    MESSAGE sip:bob@example.com SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[transport]
    From: <sip:alice@example.com>;tag=1
    To: <sip:bob@example.com>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Resource-Priority: dsn.flash, wps.3
    Resource-Priority: esnet.1
    Content-Type: text/plain
    Content-Length: [len]

    hello
  ]]></send>
  <recv response="417"/>
</scenario>
EOF

timeout 30 dumpcap -q -i lo -f 'host 127.0.0.1 and port 25060' -a duration:8 -P -w - >call.pcap &
capture=$!
started+=("$capture")
timeout 30 kamailio -f kamailio.cfg -DD -E -Y "$scratch" &
started+=("$!")
sleep 4
for transport in u1 t1; do
  timeout 10 sipp 127.0.0.1:25060 -sf scenario.xml -t "$transport" -m 1 -nr -nostdin \
    -i 127.0.0.1 -p 25061 -mi 127.0.0.1 -mp 25070 -ci 127.0.0.1 -cp 25080 \
    -cid_str "$transport-ends-in-a-dot." -trace_msg -message_file "sipp-$transport.log" >/dev/null
done
wait "$capture"

export TZ=UTC
cp call.pcap "$fixtures/call.pcap"
cat sipp-u1.log sipp-t1.log >"$fixtures/sipp.txt"
cat sipdump-*.data >"$fixtures/sipdump.txt"
ngrep -I call.pcap -t -W byline >"$fixtures/ngrep-byline.txt"
ngrep -I call.pcap -c 60 >"$fixtures/ngrep-wrapped.txt"
ngrep -I call.pcap -W single >"$fixtures/ngrep-single.txt"
tshark -n -r call.pcap -Y sip -V >"$fixtures/tshark-tree.txt"
tshark -n -r call.pcap -Y sip -T json >"$fixtures/tshark.json"
tshark -n -r call.pcap -Y sip -T ek >"$fixtures/tshark-ek.json"
tshark -n -r call.pcap -q -z follow,tcp,ascii,0 -z follow,udp,ascii,0 >"$fixtures/tshark-follow.txt"

# sngrep saves text only from its screen: F2, a file name, then down to the format and the button.
screen() { tmux -S "$scratch/tmux" -f /dev/null "$@"; }
screen new-session -d -x 120 -y 40 'timeout --foreground 15 sngrep -F -I call.pcap'
sleep 2
for key in F2 s n g r e p Tab Tab Tab Tab Tab Space Enter Enter; do
  screen send-keys "$key"
  sleep 0.2
done
cp sngrep.txt "$fixtures/sngrep.txt"
screen kill-session
