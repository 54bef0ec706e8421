// `npm run cluster` leaves the test cluster running with the word count; `-- feed` sends it text, `-- down` ends it.
// `-- down-test` ends a cluster that the tests have left.
import { existsSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { clusterNamed, startCluster, stopCluster, TEST_CLUSTER } from '../dev/cluster/cluster.ts'
import { connectToKafka } from '../dev/cluster/kafka-client.ts'
import { lockTestCluster } from '../dev/cluster/lock.ts'
import { BIN } from '../dev/cluster/programs.ts'

const TEXT = ['the mill race feeds the wheel', 'the wheel turns the stone', 'the stone grinds the grain']
const cluster = clusterNamed('millrace-dev')

async function feed(lines: string[]) {
  if (!existsSync(cluster.kubeconfig)) throw new Error('The cluster is not running. Start it with: npm run cluster')
  const kafka = await connectToKafka(cluster)
  try {
    await kafka.createTopic('lines')
    await kafka.send('lines', lines.length > 0 ? lines : TEXT)
  } finally {
    await kafka.close()
  }
}

async function up() {
  await startCluster(cluster)
  await feed(TEXT)
  await cluster.kubectl('apply', '-f', 'examples/word-count/job.yaml')
  await cluster.kubectl('wait', 'ksj/word-count', '--for=condition=Ready', '--timeout=3m')
  console.log(`
The word count is running on three nodes. To use kubectl and helm with them:

  export KUBECONFIG="${cluster.kubeconfig}"${existsSync(BIN) ? ` PATH="${BIN}:$PATH"` : ''}
  kubectl get ksj,pods
  kubectl logs -f deployment/word-count-driver

Send it text:  npm run cluster -- feed "to be or not to be"
Take it down:  npm run cluster -- down`)
}

try {
  const [command = 'up', ...lines] = parseArgs({ allowPositionals: true }).positionals
  if (command === 'up') await up()
  else if (command === 'feed') await feed(lines)
  else if (command === 'down') await stopCluster(cluster)
  else if (command === 'down-test') await lockTestCluster().then(() => stopCluster(clusterNamed(TEST_CLUSTER)))
  else throw new Error('Usage: npm run cluster [-- feed [LINE...] | down | down-test]')
} catch (error) {
  console.error((error as Error).message)
  process.exit(1)
}
