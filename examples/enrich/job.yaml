apiVersion: millrace.dev/v1alpha1
kind: KafkaStreamJob
metadata:
  name: enrich
spec:
  batchInterval: 1s
  kafka:
    params:
      bootstrap.servers: my-cluster-kafka-bootstrap:9092
  sources:
    - name: orders
      subscribe: [orders]
      startingOffsets: earliest
    - name: customers
      subscribe: [customers]
      startingOffsets: earliest
  code:
    path: job.ts
