declare const FileReader: new () => {
  result: ArrayBuffer;
  error: Error;
  onload(): void;
  onerror(): void;
  readAsArrayBuffer(blob: Blob): void;
};

/** jsdom's Blob has no `stream()`, and in some versions only its `FileReader` can read it. */
export function readJsdomBlob(blob: Blob): Promise<ArrayBuffer> {
  if (typeof blob.arrayBuffer === 'function') return blob.arrayBuffer();
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result);
    reader.onerror = () => reject(reader.error);
    reader.readAsArrayBuffer(blob);
  });
}
