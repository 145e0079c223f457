# Scrapes nodes that have `metrics: {listen: "ADDRESS:9464"}` in the domain file.
rule_files:
  - alerts.yaml

scrape_configs:
  - job_name: chainring
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"]
