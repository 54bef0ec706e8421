import { issue, secretOf } from '../pki.ts'

export const SCRAM_PASSWORD = 'planted-by-strimzi'
export const KAFKA_IMAGE = 'localhost/millrace-test-kafka:1'
/** Its context is the folder of Kafka's jars. */
export const KAFKA_DOCKERFILE = 'FROM eclipse-temurin:17-jre\nCOPY . /opt/kafka\nUSER 65532:65532\n'
/** By broker id. They have the names, labels and Services that Strimzi would give them. */
export const BROKER_PODS = ['my-cluster-pool-0', 'my-cluster-pool-1']

const LABELS = { 'strimzi.io/cluster': 'my-cluster', 'strimzi.io/broker-role': 'true' }
const HEADLESS = 'my-cluster-kafka-brokers'
const JAVA = ['java', '-Xmx400m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-cp', '/opt/kafka/*']
const SETTINGS = '/etc/kafka/server.properties'

const hostOf = (id: number) => `${BROKER_PODS[id]}.${HEADLESS}.default.svc`

/** Two brokers, on the first two of `nodes`. Port 9093 is for mutual TLS, and 9094 for SCRAM over TLS. */
export async function kafkaObjects(nodes: string[], folder: string) {
  const [clusterCa, clientsCa] = [await issue(folder, 'cluster-ca'), await issue(folder, 'clients-ca')]
  const own = await issue(folder, 'broker', {
    issuer: clusterCa,
    names: `DNS:my-cluster-kafka-bootstrap,DNS:*.${HEADLESS}.default.svc`,
  })
  const service = (name: string, spec?: object) => ({
    apiVersion: 'v1',
    kind: 'Service',
    metadata: { name },
    spec: { selector: LABELS, ports: [9092, 9093, 9094].map((port) => ({ name: `port-${port}`, port })), ...spec },
  })
  const items = [
    secretOf('my-cluster-cluster-ca-cert', { 'ca.crt': clusterCa.cert }),
    secretOf('my-cluster-clients-ca', { 'ca.crt': clientsCa.cert, 'ca.key': clientsCa.key }),
    secretOf(HEADLESS, { 'own.pem': own.key + own.cert, 'clients.pem': clientsCa.cert }),
    service('my-cluster-kafka-bootstrap'),
    service(HEADLESS, { clusterIP: 'None', publishNotReadyAddresses: true }),
    ...BROKER_PODS.flatMap((name, id) => [settingsOf(name, id), podOf(name, nodes[id % nodes.length]!)]),
  ]
  return { apiVersion: 'v1', kind: 'List', items }
}

function settingsOf(name: string, id: number) {
  const settings = {
    'node.id': id,
    'broker.rack': `zone-${id + 1}`,
    'process.roles': id === 0 ? 'broker,controller' : 'broker',
    // The controller tells other brokers the address that it has here, so that cannot be its loopback.
    'controller.quorum.voters': `0@${hostOf(0)}.cluster.local:9090`,
    'controller.listener.names': 'CONTROLLER',
    listeners: `PLAINTEXT://:9092,SSL://:9093,SASL_SSL://:9094${id === 0 ? ',CONTROLLER://:9090' : ''}`,
    'advertised.listeners': `PLAINTEXT://${hostOf(id)}:9092,SSL://${hostOf(id)}:9093,SASL_SSL://${hostOf(id)}:9094`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL',
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': '/etc/keys/own.pem',
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.location': '/etc/keys/clients.pem',
    'listener.name.ssl.ssl.client.auth': 'required',
    'sasl.enabled.mechanisms': 'SCRAM-SHA-512',
    'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config':
      'org.apache.kafka.common.security.scram.ScramLoginModule required;',
    'delegation.token.secret.key': 'for-tests',
    'replica.selector.class': 'org.apache.kafka.common.replica.RackAwareReplicaSelector',
    'log.dirs': '/tmp/kafka',
    'auto.create.topics.enable': false,
    'group.initial.rebalance.delay.ms': 0,
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'log.cleaner.dedupe.buffer.size': 8 * 2 ** 20,
  }
  const text = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`)
  return { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name }, data: { 'server.properties': text.join('') } }
}

function podOf(name: string, nodeName: string) {
  const container = (title: string, ...args: string[]) => ({
    name: title,
    image: KAFKA_IMAGE,
    command: [...JAVA, ...args, SETTINGS],
    volumeMounts: [
      { name: 'settings', mountPath: '/etc/kafka' },
      { name: 'keys', mountPath: '/etc/keys' },
      { name: 'tmp', mountPath: '/tmp' },
    ],
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
  })
  const spec = {
    nodeName,
    hostname: name,
    subdomain: HEADLESS,
    automountServiceAccountToken: false,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    initContainers: [
      container(
        'format',
        'kafka.tools.StorageTool',
        'format',
        '-t',
        'bWlsbHJhY2UtY2x1c3Rlcg',
        '--add-scram',
        `SCRAM-SHA-512=[name=my-user,password=${SCRAM_PASSWORD}]`,
        '-c',
      ),
    ],
    containers: [
      { ...container('kafka', 'kafka.Kafka'), readinessProbe: { tcpSocket: { port: 9092 }, periodSeconds: 2 } },
    ],
    volumes: [
      { name: 'settings', configMap: { name } },
      { name: 'keys', secret: { secretName: HEADLESS } },
      { name: 'tmp', emptyDir: {} },
    ],
  }
  return { apiVersion: 'v1', kind: 'Pod', metadata: { name, labels: LABELS }, spec }
}
