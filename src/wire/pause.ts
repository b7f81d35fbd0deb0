import type { JsClient } from './client.js';

/** Stops reading from the client's socket, so that the server waits. Bytes that were already read are still handled. */
export const pauseReading = (client: JsClient): void => void client.connection.stream.pause();

/** Undoes `pauseReading`. It is safe to call on a socket that is not paused. */
export const resumeReading = (client: JsClient): void => void client.connection.stream.resume();
