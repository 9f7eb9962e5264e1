require('grequests')
  .get(process.argv[2])
  .then(() => console.log(process.moduleLoadList.join('\n')));
