# One broker, behind the Service name that Strimzi would give it. Its data goes with the pod.
apiVersion: v1
kind: Service
metadata:
  name: my-cluster-kafka-bootstrap
spec:
  selector: { app: kafka }
  ports: [{ port: 9092 }]
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: kafka
data:
  server.properties: |
    process.roles=broker,controller
    node.id=1
    controller.quorum.voters=1@127.0.0.1:9093
    controller.listener.names=CONTROLLER
    listeners=PLAINTEXT://:9092,CONTROLLER://127.0.0.1:9093
    advertised.listeners=PLAINTEXT://my-cluster-kafka-bootstrap.default.svc:9092
    log.dirs=/tmp/kafka
    auto.create.topics.enable=false
    offsets.topic.replication.factor=1
    offsets.topic.num.partitions=1
    transaction.state.log.replication.factor=1
    transaction.state.log.min.isr=1
    transaction.state.log.num.partitions=1
---
apiVersion: v1
kind: Pod
metadata:
  name: kafka
  labels: { app: kafka }
spec:
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: { type: RuntimeDefault }
  initContainers:
    - name: format
      image: localhost/millrace-test-kafka:1
      command: [java, -XX:TieredStopAtLevel=1, -cp, /opt/kafka/*, kafka.tools.StorageTool]
      args: [format, -t, bWlsbHJhY2UtY2x1c3Rlcg, -c, /etc/kafka/server.properties]
      volumeMounts: &mounts
        - { name: settings, mountPath: /etc/kafka }
        - { name: tmp, mountPath: /tmp }
      securityContext: &restricted
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
  containers:
    - name: kafka
      image: localhost/millrace-test-kafka:1
      command: [java, -Xmx512m, -XX:TieredStopAtLevel=1, -cp, /opt/kafka/*, kafka.Kafka, /etc/kafka/server.properties]
      readinessProbe:
        tcpSocket: { port: 9092 }
        periodSeconds: 2
      volumeMounts: *mounts
      securityContext: *restricted
  volumes:
    - { name: settings, configMap: { name: kafka } }
    - { name: tmp, emptyDir: {} }
