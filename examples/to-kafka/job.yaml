apiVersion: millrace.dev/v1alpha1
kind: KafkaStreamJob
metadata:
  name: to-kafka
spec:
  kafka:
    params:
      bootstrap.servers: my-cluster-kafka-bootstrap:9092
  sources:
    - name: orders
      subscribe: [orders]
      startingOffsets: earliest
  onRecordError:
    action: DeadLetter
    topic: bad-orders
  args:
    topic: large-orders
  code:
    path: job.ts
