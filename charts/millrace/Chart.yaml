apiVersion: v2
name: millrace
description: Runs Kafka stream jobs, written in TypeScript, as KafkaStreamJob resources
type: application
version: 0.1.0
appVersion: 0.1.0
# The CRD validates with CEL, which is stable from 1.29.
kubeVersion: ">=1.29.0-0"
