import type { DeliveryOptions } from '../../../api/output-options.ts'
import type { Chain } from '../../core/graph.ts'
import { type ConnectorContext, DELIVERY_OPTIONS } from '../../core/sink.ts'
import { DatabaseTarget, toDatabase } from '../transactional/output.ts'

export function toRedis(
  chain: Chain,
  connection: string,
  fn: unknown,
  options: DeliveryOptions & { hashTag?: string },
): void {
  const { hashTag } = chain.options(options, [...DELIVERY_OPTIONS, 'hashTag'])
  const connect = async ({ settings }: ConnectorContext) => {
    const { RedisOutput } = await import('./store.ts')
    const { findConnection } = await import('../../connections/find.ts')
    const store = new RedisOutput(findConnection(settings.connections, 'redis', connection), hashTag)
    return () => store
  }
  toDatabase(chain, fn, options, connect, new DatabaseTarget(connection, fn, hashTag))
}
