# Generated from src/spec by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: kafkastreamjobs.millrace.dev
spec:
  group: millrace.dev
  scope: Namespaced
  names:
    kind: KafkaStreamJob
    listKind: KafkaStreamJobList
    plural: kafkastreamjobs
    singular: kafkastreamjob
    shortNames:
      - ksj
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Executors
          type: integer
          jsonPath: .status.progress.executors
        - name: Lag
          type: integer
          jsonPath: .status.progress.lag
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: A job that processes Kafka topics in micro-batches.
          required:
            - spec
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 56 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
              message: metadata.name must be at most 56 lower-case letters, digits and "-", starting with a letter
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              description: What the job reads, and how it runs.
              type: object
              required:
                - sources
                - code
              properties:
                batchInterval:
                  description: "Time between batches, such as 500ms or 5m. Default: 1s."
                  type: string
                  maxLength: 40
                  pattern: ^\s*([0-9]+(\.[0-9]+)?\s*(ms|s|m|h|d)\s*)+$
                kafka:
                  description: How to reach Kafka. Every source needs bootstrap.servers, from here or its own.
                  type: object
                  required:
                    - params
                  properties:
                    params:
                      type: object
                      description: Client properties, by Kafka's own names.
                      additionalProperties:
                        x-kubernetes-preserve-unknown-fields: true
                sources:
                  minItems: 1
                  maxItems: 64
                  type: array
                  description: What the job reads.
                  items:
                    type: object
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: "(has(self.subscribe) ? 1 : 0) + (has(self.subscribePattern) ? 1 : 0) + (has(self.assign) ? 1 : 0) <= 1"
                        message: set only one of subscribe, subscribePattern, assign
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        description: The name that the job module passes to source().
                      subscribe:
                        description: Topics to read, with all their partitions.
                        minItems: 1
                        maxItems: 1000
                        type: array
                        items:
                          type: string
                          maxLength: 249
                      subscribePattern:
                        description: A regular expression (RE2) that matches a topic's whole name.
                        type: string
                        minLength: 1
                        maxLength: 1000
                      assign:
                        description: Exactly these partitions.
                        minItems: 1
                        maxItems: 10000
                        type: array
                        items:
                          type: object
                          required:
                            - topic
                            - partition
                          properties:
                            topic:
                              type: string
                              maxLength: 249
                              description: Name of the topic.
                            partition:
                              type: integer
                              minimum: 0
                              maximum: 2147483647
                              description: Number of the partition.
                      startingOffsets:
                        description: "Where to start without a checkpoint: earliest, latest, an RFC 3339 time, or offsets. Default: the group's
                          offsets, then auto.offset.reset."
                        x-kubernetes-preserve-unknown-fields: true
                      endingOffsets:
                        description: Where to end, not included, in the same forms. The job is Completed when all its sources have ended.
                        x-kubernetes-preserve-unknown-fields: true
                      onDataLoss:
                        description: "What to do when Kafka no longer has the next offset. Default: Fail."
                        type: string
                        enum:
                          - Fail
                          - Skip
                      maxRatePerPartition:
                        description: "Most records a second from each partition. Default: no bound."
                        x-kubernetes-preserve-unknown-fields: true
                      minRatePerPartition:
                        description: "Records a second that backpressure leaves each partition. Default: one record a batch."
                        x-kubernetes-preserve-unknown-fields: true
                      splitPartitions:
                        description: "Spread a hot partition over several cores, giving up its order. Default: false."
                        type: boolean
                      locationStrategy:
                        description: "How partitions are placed on executors. Default: PreferConsistent."
                        type: object
                        required:
                          - type
                        properties:
                          type:
                            type: string
                            enum:
                              - PreferConsistent
                            description: PreferConsistent spreads partitions evenly and moves few of them.
                      kafka:
                        description: Overrides spec.kafka for this source, property by property.
                        type: object
                        required:
                          - params
                        properties:
                          params:
                            type: object
                            description: Client properties, by Kafka's own names.
                            additionalProperties:
                              x-kubernetes-preserve-unknown-fields: true
                code:
                  type: object
                  x-kubernetes-validations:
                    - rule: "(has(self.inline) ? 1 : 0) + (has(self.configMapRef) ? 1 : 0) + (has(self.path) ? 1 : 0) == 1"
                      message: set exactly one of inline, configMapRef, path
                  description: The job module.
                  properties:
                    inline:
                      description: The module itself, in TypeScript or JavaScript.
                      type: string
                      minLength: 1
                      maxLength: 900000
                    configMapRef:
                      description: A ConfigMap key that holds the module.
                      type: object
                      required:
                        - name
                        - key
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          description: Name of the ConfigMap, in the job's namespace.
                        key:
                          type: string
                          minLength: 1
                          maxLength: 253
                          description: Key within the ConfigMap.
                    path:
                      description: "The module's file: in spec.image on a cluster, relative to the manifest in a local run."
                      type: string
                      minLength: 1
                      maxLength: 4096
                args:
                  description: "Values for the module: defineJob(({ args }) => ...)."
                  type: object
                  additionalProperties:
                    x-kubernetes-preserve-unknown-fields: true
                env:
                  description: Environment variables of the driver and the executors.
                  maxItems: 256
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: "(has(self.value) ? 1 : 0) + (has(self.valueFrom) ? 1 : 0) == 1"
                        message: set exactly one of value, valueFrom
                    properties:
                      name:
                        type: string
                        maxLength: 253
                        pattern: ^[A-Za-z_][A-Za-z0-9_.-]*$
                        description: Name of the variable.
                      value:
                        description: Its value, taken literally.
                        type: string
                      valueFrom:
                        description: Where its value is.
                        type: object
                        x-kubernetes-validations:
                          - rule: "(has(self.secretKeyRef) ? 1 : 0) + (has(self.configMapKeyRef) ? 1 : 0) == 1"
                            message: set exactly one of secretKeyRef, configMapKeyRef
                        properties:
                          secretKeyRef:
                            description: A key of a Secret.
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                description: Name of the Secret, in the job's namespace.
                              key:
                                type: string
                                minLength: 1
                                maxLength: 253
                                description: Key within the Secret.
                          configMapKeyRef:
                            description: A key of a ConfigMap.
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                description: Name of the ConfigMap, in the job's namespace.
                              key:
                                type: string
                                minLength: 1
                                maxLength: 253
                                description: Key within the ConfigMap.
                image:
                  description: "Image of the job's pods, built on Millrace's. Default: the operator's own."
                  type: string
                  minLength: 1
                  maxLength: 1024
                checkpoint:
                  description: Where progress is kept.
                  type: object
                  properties:
                    store:
                      description: "Default: ConfigMap, which is a file in a local run. A change carries the checkpoint over."
                      type: string
                      enum:
                        - ConfigMap
                        - Kafka
                        - Postgres
                        - Redis
                        - ZooKeeper
                        - Module
                    connection:
                      description: "The store's connection. Default: the first of its kind; for Kafka, the job's own cluster."
                      type: string
                      maxLength: 63
                    groupCommit:
                      description: "Whether the group's offsets follow the checkpoint, or only batch.commitAsync(). Default: Automatic."
                      type: string
                      enum:
                        - Automatic
                        - Manual
                    mirrorToZooKeeper:
                      description: A ZooKeeper connection that also gets the group's offsets, in Kafka 0.8's layout.
                      type: string
                      maxLength: 63
                    acceptRepeatOfBatch:
                      description: The batch id that a BatchPartlyWritten or CheckpointBehind failure names. Its records are written again.
                      type: integer
                      minimum: 1
                onRecordError:
                  description: What to do with a record that cannot be decoded, processed or written.
                  type: object
                  properties:
                    action:
                      description: "Default: Fail."
                      type: string
                      enum:
                        - Fail
                        - Skip
                        - DeadLetter
                    topic:
                      description: "For DeadLetter: an existing topic on the job's own cluster."
                      type: string
                      maxLength: 249
                    timeout:
                      description: "How long a core may spend on one record or one call before it counts as hung. Default: 10m."
                      type: string
                      maxLength: 40
                      pattern: ^\s*([0-9]+(\.[0-9]+)?\s*(ms|s|m|h|d)\s*)+$
                state:
                  description: Where windows and keyed state are logged.
                  type: object
                  properties:
                    store:
                      description: "Default: Kafka. Folder is under --state-dir in a local run."
                      type: string
                      enum:
                        - Kafka
                        - Folder
                    topic:
                      description: An empty topic to use, for a job that may not create one.
                      type: string
                      maxLength: 249
                    claimName:
                      description: "For Folder on a cluster: a PersistentVolumeClaim that all the job's pods can write."
                      type: string
                      minLength: 1
                      maxLength: 253
                    allowDrop:
                      description: Names of stored state to drop if no operator claims it.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        maxLength: 100
                    maxBytesPerCore:
                      description: "Most state that a core may hold. Default: half of the core's memory."
                      type: integer
                      minimum: 1048576
                connections:
                  description: Named services that the job uses.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: "(has(self.schemaRegistry) ? 1 : 0) + (has(self.postgres) ? 1 : 0) + (has(self.redis) ? 1 : 0) +
                          (has(self.zooKeeper) ? 1 : 0) + (has(self.kafka) ? 1 : 0) == 1"
                        message: set exactly one of schemaRegistry, postgres, redis, zooKeeper, kafka
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        description: The name by which the manifest and the job module refer to it.
                      schemaRegistry:
                        description: A schema registry with Confluent's REST API.
                        type: object
                        required:
                          - url
                        properties:
                          url:
                            type: string
                            maxLength: 2048
                            description: Its base URL.
                      postgres:
                        description: A PostgreSQL database.
                        type: object
                        required:
                          - address
                          - database
                        properties:
                          address:
                            type: string
                            maxLength: 300
                            description: host:port of the primary.
                          database:
                            type: string
                            minLength: 1
                            maxLength: 63
                            description: Name of the database.
                      redis:
                        description: A Redis server, or several.
                        type: object
                        required:
                          - addresses
                        properties:
                          addresses:
                            minItems: 1
                            maxItems: 32
                            type: array
                            description: host:port of the server, of the sentinels, or of some nodes of the cluster.
                            items:
                              type: string
                              maxLength: 300
                          mode:
                            description: "Default: Standalone."
                            type: string
                            enum:
                              - Standalone
                              - Sentinel
                              - Cluster
                          masterName:
                            description: "For Sentinel: the name of the master."
                            type: string
                            minLength: 1
                            maxLength: 256
                          database:
                            description: "Default: 0. Not for Cluster."
                            type: integer
                            minimum: 0
                            maximum: 1024
                      zooKeeper:
                        description: A ZooKeeper ensemble.
                        type: object
                        required:
                          - addresses
                        properties:
                          addresses:
                            minItems: 1
                            maxItems: 32
                            type: array
                            description: host:port of the servers.
                            items:
                              type: string
                              maxLength: 300
                          chroot:
                            description: The path under which everything is kept.
                            type: string
                            maxLength: 1024
                            pattern: ^(\/[\w.-]+)+$
                      kafka:
                        description: Another Kafka cluster to write to. Nothing is taken from spec.kafka.
                        type: object
                        required:
                          - params
                        properties:
                          params:
                            type: object
                            description: Client properties, by Kafka's own names.
                            additionalProperties:
                              x-kubernetes-preserve-unknown-fields: true
                      username:
                        description: The user to log in as.
                        type: string
                        minLength: 1
                        maxLength: 1024
                      passwordSecretRef:
                        description: The Secret key that holds the password.
                        type: object
                        required:
                          - name
                          - key
                        properties:
                          name:
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            description: Name of the Secret, in the job's namespace.
                          key:
                            type: string
                            minLength: 1
                            maxLength: 253
                            description: Key within the Secret.
                      tls:
                        description: "For Postgres and Redis: use TLS, and verify the host name. May be {}."
                        type: object
                        properties:
                          caSecretRef:
                            description: "PEM certificates to trust. Default: the system's."
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                description: Name of the Secret, in the job's namespace.
                              key:
                                type: string
                                minLength: 1
                                maxLength: 253
                                description: Key within the Secret.
                          certSecretRef:
                            description: The client's PEM certificate.
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                description: Name of the Secret, in the job's namespace.
                              key:
                                type: string
                                minLength: 1
                                maxLength: 253
                                description: Key within the Secret.
                          keySecretRef:
                            description: Its PEM key.
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                description: Name of the Secret, in the job's namespace.
                              key:
                                type: string
                                minLength: 1
                                maxLength: 253
                                description: Key within the Secret.
                backpressure:
                  description: Sizes batches so that each takes about one interval.
                  type: object
                  properties:
                    enabled:
                      description: "Default: true."
                      type: boolean
                    initialRate:
                      description: "Records a second until the job has been measured. Default: 10000."
                      type: number
                      minimum: 1
                      maximum: 1000000000000
                    minRate:
                      description: "Records a second that it never goes below. Default: 100."
                      type: number
                      minimum: 0.001
                      maximum: 1000000000000
                    proportional:
                      description: "Weight of the gap between the rate and the job's speed. Default: 1."
                      type: number
                      minimum: 0
                      maximum: 1000
                    integral:
                      description: "Weight of a batch's delay. Default: 0.2."
                      type: number
                      minimum: 0
                      maximum: 1000
                    derivative:
                      description: "Weight of the change in that gap. Default: 0."
                      type: number
                      minimum: 0
                      maximum: 1000
                    maxBytesPerCore:
                      description: "Most input in a batch, for a source whose items are all held in memory. Default: 67108864."
                      type: integer
                      minimum: 1048576
                      maximum: 268435456
                consumerCache:
                  description: Keeps what was fetched past a batch for the next one.
                  type: object
                  properties:
                    enabled:
                      description: "Default: true."
                      type: boolean
                    maxCapacity:
                      description: "Partitions, for each core and source. Default: 64."
                      type: integer
                      minimum: 1
                      maximum: 10000
                    maxBytes:
                      description: "Bytes, for each core and source. Default: 16777216."
                      type: integer
                      minimum: 1
                      maximum: 1073741824
                sparkConf:
                  description: spark.streaming.* settings. Each sets a field, or is reported as having no effect.
                  type: object
                  additionalProperties:
                    x-kubernetes-preserve-unknown-fields: true
                executors:
                  description: The processes that read records and run the operators.
                  type: object
                  properties:
                    replicas:
                      description: "Number of executors. Default: 1."
                      type: integer
                      minimum: 0
                      maximum: 1000
                    cores:
                      description: "Worker threads in each executor. Default: 1."
                      type: integer
                      minimum: 1
                      maximum: 64
                    resources:
                      description: Compute resources of each executor pod.
                      type: object
                      properties:
                        requests:
                          description: What the scheduler reserves, such as cpu and memory.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                        limits:
                          description: What the container may use at most.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                driver:
                  description: The process that plans and commits batches.
                  type: object
                  properties:
                    resources:
                      description: Compute resources of the driver pod.
                      type: object
                      properties:
                        requests:
                          description: What the scheduler reserves, such as cpu and memory.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                        limits:
                          description: What the container may use at most.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
            status:
              description: What the operator and the driver observe.
              default:
                observedGeneration: -1
              type: object
              properties:
                observedGeneration:
                  default: -1
                  description: The generation that the operator last acted on.
                  type: integer
                revision:
                  description: A hash of the code and settings that should be running.
                  type: string
                phase:
                  description: The conditions in one word.
                  type: string
                  enum:
                    - Pending
                    - Running
                    - Blocked
                    - Completed
                    - Failed
                conditions:
                  description: Conditions, by the kstatus conventions.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        description: Ready, Reconciling or Stalled.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        description: A fixed word for why.
                      message:
                        type: string
                        description: The same for a person.
                      observedGeneration:
                        type: integer
                        description: The generation that this was decided for.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When the status last changed.
                progress:
                  description: What the driver last reported.
                  type: object
                  required:
                    - revision
                    - state
                    - executors
                    - batchId
                    - records
                    - lag
                  properties:
                    revision:
                      type: string
                      description: The revision of the driver that wrote this.
                    state:
                      type: string
                      enum:
                        - Starting
                        - Running
                        - Blocked
                        - Stopping
                        - Stopped
                        - Completed
                        - Failed
                      description: Blocked means that the driver is waiting for something, and goes on by itself once it is there.
                    reason:
                      description: A fixed word for what blocks or failed the job, or troubles a part of it.
                      type: string
                    message:
                      description: The same for a person, with what to do next.
                      type: string
                    executors:
                      type: integer
                      description: Executors connected to the driver.
                    batchId:
                      type: integer
                      description: The last committed batch; 0 before the first.
                    records:
                      type: integer
                      description: Records read in the batches that this driver has committed.
                    lag:
                      type: integer
                      description: Offsets that were readable at the last tick and are not committed yet.
                    lost:
                      description: "What onDataLoss: Skip has passed over since the checkpoint was made."
                      type: object
                      required:
                        - gaps
                        - offsets
                      properties:
                        gaps:
                          type: integer
                          description: Times that a partition was moved on.
                        offsets:
                          type: integer
                          description: Offsets that are known to have been in those gaps.
                    counters:
                      description: The job's counters, as committed.
                      type: object
                      additionalProperties:
                        type: number
                    warnings:
                      description: The first 20 settings that have no effect.
                      type: array
                      items:
                        type: string
