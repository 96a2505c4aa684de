# Scrapes one gateway. Its login comes from: mom-gateway client add prometheus

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: mom-gateway
    scrape_interval: 15s
    oauth2:
      client_id: prometheus
      client_secret_file: mom-gateway.secret
      token_url: http://127.0.0.1:8081/api/v1/token
    static_configs:
      - targets: ["127.0.0.1:8081"]
