import { MillraceError } from '../../common/errors.ts'
import { ErrorCode } from '../errors.ts'
import { numbersByTopic, type TopicPartition } from '../partitions.ts'
import {
  ConsumerAssignment,
  ConsumerGroupDescribe,
  ConsumerSubscription,
  DescribeGroups,
  Heartbeat,
  JoinGroup,
  LeaveGroup,
  SyncGroup,
} from '../protocol/group-apis.ts'
import type { Type } from '../protocol/types.ts'
import { WireWriter } from '../protocol/wire.ts'
import type { Coordinator } from './coordinator.ts'
import type { Member } from './offsets.ts'

export interface MembershipOptions {
  instanceId: string
  sessionTimeoutMs: number
  /** Awaited before each join, and may throw: joining throws out whoever has the same instance id. */
  beforeJoin(): Promise<void>
}

/** With other clients' usual assignors among ours, they can join, and so be seen and named. They are given nothing. */
const PROTOCOLS = ['millrace', 'range', 'roundrobin', 'cooperative-sticky', 'sticky', 'RoundRobinAssigner']
/** A join waits for every member, and Java's consumers may take 5 minutes. */
const JOIN_TIMEOUT_MS = 305_000
/** After a join that gave this member only a share, so as not to keep upsetting the others. */
const STAY_OUT_MS = 60_000
const MUST_REJOIN: number[] = [ErrorCode.REBALANCE_IN_PROGRESS, ErrorCode.ILLEGAL_GENERATION]
const IS_OUT: number[] = [ErrorCode.UNKNOWN_MEMBER_ID, ErrorCode.FENCED_INSTANCE_ID]

/**
 * A static member that holds all of a job's partitions, so that lag tools see a live group. Reading does not depend on it.
 * It does not join a group that others are using, since that would take partitions from them.
 */
export class Membership {
  readonly #coordinator: Coordinator
  readonly #options: MembershipOptions
  #member: Member | undefined
  #held: Buffer = Buffer.alloc(0)
  #others: string[] = []
  #mayJoinAt = 0

  constructor(coordinator: Coordinator, options: MembershipOptions) {
    this.#coordinator = coordinator
    this.#options = options
  }

  get member(): Member | undefined {
    return this.#member
  }

  /** Set while other consumers use the group. */
  get conflict(): MillraceError | undefined {
    if (this.#others.length === 0) return undefined
    const effect = this.#member
      ? 'The job still reads every partition'
      : "The job still reads every partition, but leaves the group's offsets alone"
    const message = `Group ${this.#coordinator.key} has another consumer: ${this.#others.slice(0, 3).join(', ')}. ${effect}. Give one of them another group.id.`
    return new MillraceError('GroupShared', message, { retriable: true })
  }

  /** Sends a heartbeat, or joins, where brokers have static members. Call it once a heartbeat interval. */
  async maintain(partitions: readonly TopicPartition[]): Promise<void> {
    const { key: groupId, cluster } = this.#coordinator
    if (this.#member === undefined && (await cluster.versionOf(JoinGroup)) === undefined) return
    const topics = numbersByTopic(partitions)
    const wanted = encode(ConsumerAssignment, { topics })
    if (this.#member && wanted.equals(this.#held)) {
      const { errorCode } = await this.#coordinator.send(Heartbeat, { groupId, ...this.#member })
      if (IS_OUT.includes(errorCode)) this.#member = undefined
      else if (!MUST_REJOIN.includes(errorCode)) return this.#coordinator.check(errorCode)
    }
    if (this.#member === undefined && (performance.now() < this.#mayJoinAt || !(await this.#mayJoin()))) return
    const names = topics.map(({ name }) => name)
    await this.#join(names, wanted)
    // A restarted static member gets its old assignment back. Joining again lets it assign anew.
    if (!wanted.equals(this.#held)) await this.#join(names, wanted)
    await this.#describe()
    if (wanted.equals(this.#held)) return
    await this.leave()
    this.#mayJoinAt = performance.now() + STAY_OUT_MS
  }

  /** Frees the group at once for whatever comes next. */
  async leave(): Promise<void> {
    const member = this.#member
    this.#member = undefined
    if (member) await this.#coordinator.send(LeaveGroup, { groupId: this.#coordinator.key, members: [member] })
  }

  async #mayJoin(): Promise<boolean> {
    const isListed = await this.#describe()
    return isListed || this.#others.length === 0
  }

  /** Notes who else is in the group, and returns whether this instance is. */
  async #describe(): Promise<boolean> {
    const { groups } = await this.#coordinator.send(DescribeGroups, { groupIds: [this.#coordinator.key] })
    this.#coordinator.check(groups[0]?.errorCode ?? 0)
    const members = groups[0]?.state === 'Dead' ? await this.#newProtocolMembers() : (groups[0]?.members ?? [])
    const others = members.filter(({ instanceId }) => instanceId !== this.#options.instanceId)
    this.#others = others.map(({ clientId, clientHost }) => `${clientId} at ${clientHost.replace(/^\//, '')}`)
    return others.length < members.length
  }

  async #newProtocolMembers() {
    try {
      return (
        (await this.#coordinator.send(ConsumerGroupDescribe, { groupIds: [this.#coordinator.key] })).groups[0]
          ?.members ?? []
      )
    } catch (error) {
      if (error instanceof MillraceError && error.code === 'UnsupportedBroker') return []
      throw error
    }
  }

  async #join(topics: string[], wanted: Buffer): Promise<void> {
    const groupId = this.#coordinator.key
    const { instanceId, sessionTimeoutMs } = this.#options
    const subscription = encode(ConsumerSubscription, { topics })
    const protocols = PROTOCOLS.map((name) => ({ name, subscription }))
    const request = {
      groupId,
      sessionTimeoutMs,
      rebalanceTimeoutMs: sessionTimeoutMs,
      memberId: this.#member?.memberId ?? '',
      instanceId,
      protocols,
    }
    this.#member = undefined
    await this.#options.beforeJoin()
    const joined = await this.#coordinator.send(JoinGroup, request, JOIN_TIMEOUT_MS)
    if (joined.errorCode === ErrorCode.INVALID_SESSION_TIMEOUT) throw sessionRefused(sessionTimeoutMs)
    this.#coordinator.check(joined.errorCode)
    const member = { generation: joined.generation, memberId: joined.memberId, instanceId }
    const nothing = encode(ConsumerAssignment, { topics: [] })
    // Only the leader is told the members, so a follower assigns nothing.
    const assignments = joined.members.map(({ memberId }) => ({
      memberId,
      assignment: memberId === member.memberId ? wanted : nothing,
    }))
    const synced = await this.#coordinator.send(SyncGroup, { groupId, ...member, assignments }, JOIN_TIMEOUT_MS)
    this.#coordinator.check(synced.errorCode)
    this.#member = member
    this.#held = synced.assignment
  }
}

function encode<Value>(type: Type<Value>, value: Value): Buffer {
  const writer = new WireWriter(0, false)
  type.write(writer, value)
  return writer.finish()
}

function sessionRefused(sessionTimeoutMs: number): MillraceError {
  const message = `The broker refuses a session.timeout.ms of ${sessionTimeoutMs}. Choose one between its group.min.session.timeout.ms and group.max.session.timeout.ms.`
  return new MillraceError('SessionTimeoutRefused', message, { retriable: true })
}
