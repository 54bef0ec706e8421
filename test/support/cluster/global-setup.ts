import {
  clusterNamed,
  isRunning,
  refreshCluster,
  startCluster,
  stopCluster,
  TEST_CLUSTER,
} from '../../../dev/cluster/cluster.ts'
import { announce } from '../../../dev/cluster/commands.ts'
import { lockTestCluster } from '../../../dev/cluster/lock.ts'

/** With KEEP_CLUSTER set, a run uses the cluster that the last such run left, from any checkout, and leaves it too. */
export default async function setup() {
  const lock = await lockTestCluster()
  const keep = Boolean(process.env.KEEP_CLUSTER)
  const cluster = clusterNamed(TEST_CLUSTER)
  try {
    await (keep && (await isRunning(cluster)) ? refreshCluster : startCluster)(cluster)
  } catch (error) {
    announce(`What did start is left in ${cluster.folder}, with its logs. \`npm run cluster -- down-test\` removes it.`)
    throw error
  }
  return async () => {
    if (!keep) await stopCluster(cluster)
    lock.close()
  }
}
