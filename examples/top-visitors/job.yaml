apiVersion: millrace.dev/v1alpha1
kind: KafkaStreamJob
metadata:
  name: top-visitors
spec:
  batchInterval: 1s
  kafka:
    params:
      bootstrap.servers: my-cluster-kafka-bootstrap:9092
  sources:
    - name: clicks
      subscribe: [clicks]
      startingOffsets: earliest
  code:
    path: job.ts
