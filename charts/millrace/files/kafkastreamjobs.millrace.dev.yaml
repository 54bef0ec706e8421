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
                - kafka
                - sources
                - code
              properties:
                batchInterval:
                  description: "Time between batches, such as 500ms or 5m. Default: 1s."
                  type: string
                  maxLength: 40
                  pattern: ^\s*([0-9]+(\.[0-9]+)?\s*(ms|s|m|h|d)\s*)+$
                kafka:
                  type: object
                  required:
                    - params
                  description: How to reach Kafka.
                  properties:
                    params:
                      type: object
                      description: Client properties, by Kafka's own names. bootstrap.servers is required.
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
                      - subscribe
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        description: The name that the job module passes to source().
                      subscribe:
                        minItems: 1
                        maxItems: 1000
                        type: array
                        description: Topics to read, with all their partitions.
                        items:
                          type: string
                          maxLength: 249
                      startingOffsets:
                        description: "Where to start when there is no checkpoint. Default: latest."
                        type: string
                        enum:
                          - earliest
                          - latest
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
                code:
                  type: object
                  x-kubernetes-validations:
                    - rule: "[has(self.inline), has(self.configMapRef), has(self.path)].exists_one(present, present)"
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
                      - rule: "[has(self.value), has(self.valueFrom)].exists_one(present, present)"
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
                          - rule: "[has(self.secretKeyRef), has(self.configMapKeyRef)].exists_one(present, present)"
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
                      description: "Default: ConfigMap, which is a file in a local run."
                      type: string
                      enum:
                        - ConfigMap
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
                        - Stopped
                        - Failed
                      description: Blocked means that the driver is waiting for something, and goes on by itself once it is there.
                    reason:
                      description: A fixed word for what blocks the job, or what failed it.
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
