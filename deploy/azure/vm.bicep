// The VM, its network, and the installation of the service.

param name string
param location string
param vmSize string
param identityId string
param sshPublicKey string
param sshSource string
@secure()
param executableUrl string
param executableSha256 string
param settings string

var sshRule = {
  name: 'ssh'
  properties: {
    priority: 100
    direction: 'Inbound'
    access: 'Allow'
    protocol: 'Tcp'
    sourceAddressPrefix: sshSource
    sourcePortRange: '*'
    destinationAddressPrefix: '*'
    destinationPortRange: '22'
  }
}

resource firewall 'Microsoft.Network/networkSecurityGroups@2024-05-01' = {
  name: name
  location: location
  properties: {
    securityRules: empty(sshSource) ? [] : [sshRule]
  }
}

resource network 'Microsoft.Network/virtualNetworks@2024-05-01' = {
  name: name
  location: location
  properties: {
    addressSpace: { addressPrefixes: ['10.0.0.0/24'] }
    subnets: [
      {
        name: 'main'
        properties: { addressPrefix: '10.0.0.0/24', networkSecurityGroup: { id: firewall.id } }
      }
    ]
  }
}

// It is the VM's way out. The firewall admits nothing from the internet but sshSource.
resource publicIp 'Microsoft.Network/publicIPAddresses@2024-05-01' = {
  name: name
  location: location
  sku: { name: 'Standard' }
  properties: { publicIPAllocationMethod: 'Static' }
}

resource card 'Microsoft.Network/networkInterfaces@2024-05-01' = {
  name: name
  location: location
  properties: {
    ipConfigurations: [
      {
        name: 'main'
        properties: {
          subnet: { id: network.properties.subnets[0].id }
          publicIPAddress: { id: publicIp.id }
        }
      }
    ]
  }
}

resource vm 'Microsoft.Compute/virtualMachines@2024-07-01' = {
  name: name
  location: location
  identity: {
    type: 'UserAssigned'
    userAssignedIdentities: { '${identityId}': {} }
  }
  properties: {
    hardwareProfile: { vmSize: vmSize }
    storageProfile: {
      imageReference: { publisher: 'Canonical', offer: 'ubuntu-24_04-lts', sku: 'server', version: 'latest' }
      osDisk: { createOption: 'FromImage', managedDisk: { storageAccountType: 'Premium_LRS' } }
    }
    networkProfile: { networkInterfaces: [{ id: card.id }] }
    osProfile: {
      computerName: 'curbside'
      adminUsername: 'azureuser'
      linuxConfiguration: {
        disablePasswordAuthentication: true
        ssh: { publicKeys: [{ path: '/home/azureuser/.ssh/authorized_keys', keyData: sshPublicKey }] }
      }
    }
  }
}

// Unlike cloud-init, this runs again when it changes, so a new deployment is an upgrade.
resource install 'Microsoft.Compute/virtualMachines/runCommands@2024-07-01' = {
  parent: vm
  name: 'install'
  location: location
  properties: {
    source: { script: loadTextContent('boot.sh') }
    parameters: [
      { name: 'SHA256', value: executableSha256 }
      { name: 'SETTINGS', value: base64(settings) }
      { name: 'UNIT', value: loadFileAsBase64('../systemd/curbside.service') }
      { name: 'INSTALL', value: loadFileAsBase64('../systemd/install.sh') }
    ]
    protectedParameters: [{ name: 'URL', value: base64(executableUrl) }]
    timeoutInSeconds: 1200
    treatFailureAsDeploymentFailure: true
  }
}

output address string = publicIp.properties.ipAddress
