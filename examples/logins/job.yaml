apiVersion: millrace.dev/v1alpha1
kind: KafkaStreamJob
metadata:
  name: logins
spec:
  batchInterval: 1s
  kafka:
    params:
      bootstrap.servers: my-cluster-kafka-bootstrap:9092
  sources:
    - name: logins
      subscribe: [logins]
      startingOffsets: earliest
  code:
    path: job.ts
