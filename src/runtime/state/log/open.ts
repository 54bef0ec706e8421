import type { MillraceError } from '../../../common/errors.ts'
import type { StateSettings } from '../../../spec/settings.ts'
import type { KafkaClients } from '../../connections/kafka.ts'
import { FolderLog } from './folder-log.ts'
import { KafkaLog } from './kafka-log.ts'
import type { LogLocation, StateLog } from './log.ts'

export function openLog(
  location: LogLocation,
  { kafka }: StateSettings,
  clients: KafkaClients,
  onStall?: (error: MillraceError) => void,
): StateLog {
  return location.store === 'Folder'
    ? new FolderLog(location.path)
    : new KafkaLog(clients.for(kafka), location, onStall)
}
