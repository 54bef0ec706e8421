apiVersion: millrace.dev/v1alpha1
kind: KafkaStreamJob
metadata:
  name: word-count
spec:
  batchInterval: 1s
  kafka:
    params:
      bootstrap.servers: my-cluster-kafka-bootstrap:9092
  sources:
    - name: lines
      subscribe: [lines]
      startingOffsets: earliest
  executors:
    replicas: 2
  code:
    inline: |
      import { defineJob } from 'millrace'

      export default defineJob(({ source }) => {
        source('lines')
          .flatMap((record) => record.value?.split(' ') ?? [])
          .mapToPair((word) => [word, 1])
          .reduceByKey((a, b) => a + b)
          .print()
      })
