export type Settings = Record<string, string | number | boolean>

/** Broker settings for a cluster of `size` that starts quickly and creates no topic by itself. */
export function testSettings(size: number): Settings {
  return {
    'process.roles': 'broker,controller',
    'controller.listener.names': 'CONTROLLER',
    'auto.create.topics.enable': false,
    'offsets.topic.num.partitions': 1,
    'offsets.topic.replication.factor': size,
    'transaction.state.log.num.partitions': 1,
    'transaction.state.log.replication.factor': size,
    'transaction.state.log.min.isr': 1,
    'group.initial.rebalance.delay.ms': 0,
    'log.cleaner.backoff.ms': 200,
    'log.cleaner.dedupe.buffer.size': 8 * 2 ** 20,
    'log.index.size.max.bytes': 2 ** 20,
  }
}
