# For `fxladder engine DESK --port 9101`, and a standby on 9102. See docs/operator/monitoring.md.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # Every engine, standbys too, and each by its own address. They label their series with the book.
  # The archive is on 9106. Add any FIX gateways and providers' links, by their --metrics-port.
  - job_name: fxladder
    static_configs:
      - targets: [127.0.0.1:9101, 127.0.0.1:9102, 127.0.0.1:9106]
