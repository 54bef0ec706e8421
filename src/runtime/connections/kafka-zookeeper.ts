// What brokers and consumers before Kafka 4 keep in the ZooKeeper that `zookeeper.connect` names.
import { type Address, parseAddress } from '../../common/address.ts'
import { MillraceError } from '../../common/errors.ts'
import { describePartition, partitionKey, type TopicPartition } from '../../kafka/partitions.ts'
import type { KafkaProperties } from '../../spec/client/properties.ts'
import { ZooKeeper } from './zookeeper.ts'

type Ensemble = NonNullable<KafkaProperties['zookeeper.connect']>

interface Registration {
  host?: string | null
  port?: number
  endpoints?: string[]
  listener_security_protocol_map?: Record<string, string>
}

export const offsetPath = (groupId: string, { topic, partition }: TopicPartition) =>
  `/consumers/${groupId}/offsets/${topic}/${partition}`

export function openEnsemble(ensemble: Ensemble): ZooKeeper {
  return new ZooKeeper({ ...ensemble, name: 'zookeeper.connect' })
}

/** The ZooKeeper in which the source's group keeps its offsets. Undefined if the group keeps them in Kafka. */
export function groupEnsemble(kafka: KafkaProperties): Ensemble | undefined {
  return kafka['offsets.storage'] === 'zookeeper' ? kafka['zookeeper.connect'] : undefined
}

/** The live brokers' addresses for one security protocol. */
export async function registeredBrokers(ensemble: Ensemble, protocol: string): Promise<Address[]> {
  const nodes = await visit(ensemble, async (zooKeeper) =>
    Promise.all((await zooKeeper.children('/brokers/ids')).map((id) => zooKeeper.get(`/brokers/ids/${id}`))),
  )
  const addresses = nodes.flatMap((node) =>
    node ? addressesIn(JSON.parse(node.data.toString()) as Registration, protocol) : [],
  )
  if (addresses.length > 0) return addresses
  throw notRegistered(ensemble, `broker with a ${protocol} listener`)
}

function notRegistered({ chroot = '' }: Ensemble, what: string): MillraceError {
  const message = `No ${what} is registered under ${chroot}/brokers/ids. Check the path at the end of zookeeper.connect.`
  return new MillraceError('NoBrokersRegistered', message, { retriable: true })
}

/** By `partitionKey`, for the partitions that the group has an offset for. */
export async function offsetsInZooKeeper(
  ensemble: Ensemble,
  groupId: string,
  partitions: readonly TopicPartition[],
): Promise<Map<string, number>> {
  const nodes = await visit(ensemble, async (zooKeeper) => {
    // Under a wrong chroot the group would seem new, and its records be skipped.
    if ((await zooKeeper.get('/brokers')) === undefined) throw notRegistered(ensemble, 'broker')
    return Promise.all(partitions.map((each) => zooKeeper.get(offsetPath(groupId, each))))
  })
  const entries = partitions.flatMap((partition, index): [string, number][] => {
    const text = nodes[index]?.data.toString().trim() ?? '-1'
    if (/^(-1|\d{1,15})$/.test(text)) return text === '-1' ? [] : [[partitionKey(partition), Number(text)]]
    const message = `${offsetPath(groupId, partition)} in ZooKeeper is not an offset. Mend it, or set startingOffsets for ${describePartition(partition)}.`
    throw new MillraceError('NoStartOffset', message)
  })
  return new Map(entries)
}

function addressesIn({ host, port, endpoints, ...rest }: Registration, protocol: string): Address[] {
  return (endpoints ?? [`PLAINTEXT://${host}:${port}`]).flatMap((endpoint) => {
    const [listener = '', address = ''] = endpoint.split('://')
    return (rest.listener_security_protocol_map?.[listener] ?? listener) === protocol
      ? (parseAddress(address) ?? [])
      : []
  })
}

function visit<Value>(ensemble: Ensemble, read: (zooKeeper: ZooKeeper) => Promise<Value>): Promise<Value> {
  const zooKeeper = openEnsemble(ensemble)
  return read(zooKeeper).finally(() => zooKeeper.close())
}
