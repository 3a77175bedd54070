# Unmodified programs on weir's algorithms. It needs curl and python3, and runs only in the lab.
# Each group's NAME.client.log has curl's own time for each download.
description: RC3 takes curl's time for 1 MB from eight round trips to little more than two
duration: 10s
links:
  - {name: core, rate: 1gbit}
x-web: &web
  cc: cubic
  rtt: 40ms
  direction: reverse    # The clients are at the far end, so the responses cross `core` forwards.
  server: |
    folder=$(mktemp -d) && trap 'rm -r "$folder"' EXIT INT
    head -c 1000000 /dev/zero > "$folder/page"
    python3 -m http.server --directory "$folder" 8000
  client: |
    for download in 1 2 3 4 5 6 7; do
      curl --noproxy '*' -fsS -o /dev/null -w '%{time_total} s\n' http://$WEIR_PEER:8000/page || exit
      sleep 0.2
    done
flows:
  - {<<: *web, name: cubic, stop: 6s}
  - {<<: *web, name: rc3, rc3: true, start: 6s}
