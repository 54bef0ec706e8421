apiVersion: millrace.dev/v1alpha1
kind: KafkaStreamJob
metadata:
  name: to-sqlite
spec:
  kafka:
    params:
      bootstrap.servers: my-cluster-kafka-bootstrap:9092
  sources:
    - name: lines
      subscribe: [lines]
      startingOffsets: earliest
  code:
    path: job.ts
