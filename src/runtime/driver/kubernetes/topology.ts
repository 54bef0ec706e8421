import { messageOf } from '../../../common/errors.ts'
import type { Logger } from '../../../common/log.ts'
import { pause } from '../../../common/time.ts'
import type { KubeClient } from '../../../kubernetes/client.ts'
import { topologyMapOf } from '../../../kubernetes/job-objects.ts'
import { CONFIG_MAPS, type LiveConfigMap, type ObjectName } from '../../../kubernetes/resources.ts'
import { TOPOLOGY_KEY, type Topology } from '../../../spec/topology.ts'

/** A mounted ConfigMap would take a minute or more to show a change. */
const POLL_MS = 5000

/** Keeps a copy of the job's topology until `stop`. A stale one costs only locality, so failures are passed over. */
export function followTopology(client: KubeClient, job: ObjectName, log: Logger, stop: AbortSignal) {
  let topology: Topology | undefined
  const follow = async () => {
    for (; !stop.aborted; await pause(POLL_MS, stop)) {
      try {
        const text = (await client.get<LiveConfigMap>(CONFIG_MAPS, topologyMapOf(job)))?.data?.[TOPOLOGY_KEY]
        const read = text === undefined ? undefined : (JSON.parse(text) as Partial<Topology>)
        if (read?.version === 1 && Array.isArray(read.zones) && Array.isArray(read.sources)) topology = read as Topology
      } catch (error) {
        log.debug(`Could not read where the brokers are. ${messageOf(error)}`)
      }
    }
  }
  void follow()
  return () => topology
}
