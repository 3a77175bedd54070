global:
  scrape_interval: 1s
  scrape_timeout: 1s
  evaluation_interval: 5s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: weir
    static_configs:
      - targets: ["127.0.0.1:9347"]
