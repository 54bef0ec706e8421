import { existsSync, readFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { parse } from 'yaml'
import { cachePath } from '../cache.ts'
import { kafkaJars } from '../kafka/jars.ts'
import { eventually } from '../poll.ts'
import { hasDocker } from '../tools.ts'
import { announce, ROOT, run } from './commands.ts'
import { k3dCluster } from './k3d.ts'
import { BROKER_PODS, KAFKA_IMAGE, kafkaObjects } from './kafka-pods.ts'
import { nativeCluster } from './native.ts'
import { BIN } from './programs.ts'

export const TEST_CLUSTER = 'millrace-test'
export const OPERATOR_NAMESPACE = 'millrace'
/** The chart's default, so that it installs with no values. */
export const MILLRACE_IMAGE = `${chartFile('values.yaml').image.repository}:${chartFile('Chart.yaml').appVersion}`

/** A handle on the cluster of this name, running or not. Its commands never use the caller's own kubeconfig. */
export function clusterNamed(name) {
  const folder = cachePath('clusters', name)
  const kubeconfig = join(folder, 'kubeconfig')
  const env = { KUBECONFIG: kubeconfig, PATH: BIN + delimiter + process.env.PATH, KUBECACHEDIR: join(folder, 'cache') }
  return {
    folder,
    kubeconfig,
    env,
    provider: (hasDocker() ? k3dCluster : nativeCluster)({ name, folder, kubeconfig }),
    kubectl: (...args) => run('kubectl', args, { env }),
    kubectlWith: (input, ...args) => run('kubectl', args, { env, input }),
    helm: (...args) => run('helm', args, { env }),
    apply: (object, ...flags) => run('kubectl', ['apply', '-f', '-', ...flags], { env, input: JSON.stringify(object) }),
  }
}

/** Nodes, Kafka in the namespace `default`, and the chart. Both namespaces admit only `restricted` pods. */
export async function startCluster(cluster, { nodes = 3 } = {}) {
  const { provider, kubectl, helm } = cluster
  await provider.prepare()
  const jars = await kafkaJars()
  await provider.down()
  announce('Starting the nodes')
  await provider.up(nodes)
  const names = await nodeNames(cluster)
  for (const [index, name] of names.entries())
    await kubectl('label', 'node', name, `topology.kubernetes.io/zone=zone-${index + 1}`)
  await kubectl('create', 'namespace', OPERATOR_NAMESPACE)
  await kubectl('label', 'namespace', 'default', OPERATOR_NAMESPACE, 'pod-security.kubernetes.io/enforce=restricted')

  announce('Starting Kafka')
  await provider.loadKafka(KAFKA_IMAGE, jars)
  await eventually(() => kubectl('get', 'serviceaccount', 'default'), { intervalMs: 500 })
  await cluster.apply(await kafkaObjects(names, cluster.folder))

  announce('Building the image and installing the chart')
  await provider.loadMillrace(MILLRACE_IMAGE)
  await helm('package', 'charts/millrace', '--destination', cluster.folder)
  const chart = join(cluster.folder, `millrace-${chartFile('Chart.yaml').version}.tgz`)
  await helm('install', 'millrace', chart, '--namespace', OPERATOR_NAMESPACE, '--wait', '--timeout=3m')
  await kubectl('wait', 'pod', ...BROKER_PODS, '--for=condition=Ready', '--timeout=3m')
}

export async function nodeNames({ kubectl }) {
  return (await kubectl('get', 'nodes', '-o', 'jsonpath={.items[*].metadata.name}')).split(' ').sort()
}

export async function stopCluster(cluster) {
  if (existsSync(cluster.folder)) await cluster.provider.down()
}

function chartFile(name) {
  return parse(readFileSync(join(ROOT, 'charts/millrace', name), 'utf8'))
}
